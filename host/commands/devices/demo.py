"""`beatwire demo`."""

import argparse
import json

from beatwire.host.commands.common import CHECK_FAILED, DONE, add_json_flag, add_model_flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        default="beatwire-demo.png",
        metavar="FILE",
        help="the picture: .png, .svg or .pdf (default: %(default)s)",
    )
    parser.add_argument(
        "--target", help="as for verify (default: micropython, or c where that cannot run)"
    )
    add_model_flag(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from beatwire.device import load_model
    from beatwire.host.demo import CAVEAT, SOURCE, default_target, run_demo
    from beatwire.host.display.words import LABEL_NAMES
    from beatwire.host.parity import Verdict

    load_model(args.model)  # a bad one is refused before anything is announced
    target = args.target or default_target()
    if not args.json:
        print(f"Five minutes of ECG from the {SOURCE}\n{CAVEAT}")
        print(f"Streaming to the target {target}...\n", flush=True)
    demo = run_demo(args.out, args.model, target)
    verdict = Verdict((demo.check,))
    if args.json:
        extras = {"counts": demo.counts, "picture": demo.picture and str(demo.picture)}
        print(json.dumps(verdict.to_json() | extras | {"note": CAVEAT}, indent=2))
    else:
        for label, count in demo.counts.items():
            print(f"  {label}  {LABEL_NAMES[label]:<17}{count:>5}")
        print(f"\n{demo.check}\n{verdict}")
        if demo.picture:
            print(f"Picture: {demo.picture}")
    return DONE if verdict.passed else CHECK_FAILED
