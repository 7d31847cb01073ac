"""What `import` and `teach` share: a model is written only if it agrees with its original."""

import argparse
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

from beatwire.host.commands.common import CHECK_FAILED, DONE, add_json_flag

if TYPE_CHECKING:
    from beatwire.device import Model


def _percent(text: str) -> float:
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        value = math.nan
    if not 0 <= value <= 100:
        raise argparse.ArgumentTypeError(f"{text!r} is no percentage from 0 to 100")
    # Nobody wants 0.995%.
    return 100 * value if value <= 1 and not text.endswith("%") else value


def add_outcome_flags(parser: argparse.ArgumentParser, least: float) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="the model to write"
    )
    parser.add_argument(
        "--min-agreement",
        type=_percent,
        default=least,
        metavar="PERCENT",
        help="below this, write nothing and exit with 1 (default: %(default)s)",
    )
    add_json_flag(parser)


def _share(same: int, beats: int) -> str:
    """Rounded down, so that a miss never reads as the limit."""
    return f"{10000 * same // beats / 100:.2f}%"


def conclude(args: argparse.Namespace, model: "Model", advice: str) -> int:
    from beatwire.device import save_model

    counts, size = model.card["agreement_by_label"], len(model.to_bytes(card=False))
    same, beats = (sum(each[key] for each in counts.values()) for key in ("same", "beats"))
    if passed := 100 * same / beats >= args.min_agreement - 1e-9:
        save_model(model, args.out)
    if args.json:
        figures = {"written": passed, "hash": f"{model.hash:08x}", "device_bytes": size}
        print(json.dumps(figures | {"beats": beats} | model.card, indent=2))
        return DONE if passed else CHECK_FAILED
    where = model.card["checked_on"]
    where = where if where.endswith("beats") else f"beats of {where}"
    print(f"Agreement: {_share(same, beats)}, the same label on {same:,} of {beats:,} {where}")
    for label, each in counts.items():
        print(f"  {label}  {_share(each['same'], each['beats']):>7} of {each['beats']:,}")
    if not passed:
        print(f"That is under the limit of {args.min_agreement:g}%, so nothing was written.")
        print(f"{advice}, or lower --min-agreement.")
        return CHECK_FAILED
    print(f"{args.out}: {model.kind} model {model.hash:08x}, {size:,} bytes on a device")
    return DONE
