"""`beatwire reproduce`: a published method's table beside ours."""

import argparse
import json

from beatwire.host.commands.common import DONE, add_json_flag

NAMES = ("wavelet", "ensemble", "vectors", "clusters", "ischemia")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=NAMES, metavar="NAME", help=", ".join(NAMES))
    parser.add_argument(
        "--seeds", type=int, metavar="N", help="how many random draws (default: 3 to 25, by method)"
    )
    parser.add_argument(
        "--quick", action="store_true", help="one seed and a few recordings, to see that it runs"
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from threadpoolctl import threadpool_limits

    from beatwire.train.methods.papers import reproduce

    with threadpool_limits(1):  # the matrices are so small that threads only slow them
        result = reproduce(args.name, args.seeds, quick=args.quick)
    print(json.dumps(result.as_dict(), indent=2) if args.json else result)
    return DONE
