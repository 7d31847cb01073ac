"""`beatwire data`: gets public databases, and shows which are here."""

import argparse
import json
from dataclasses import asdict

from beatwire.host.commands.common import DONE, add_json_flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    fetch = actions.add_parser("fetch", help="download a database into $BEATWIRE_DATA")
    fetch.add_argument("name", metavar="NAME", help="a database or split: mitdb, mitdb:ds1, ...")
    fetch.add_argument("--records", nargs="+", default=(), metavar="R", help="only these records")
    fetch.add_argument(
        "--mirror", metavar="URL", help="a server to use for PhysioNet (or set $BEATWIRE_MIRROR)"
    )
    add_json_flag(fetch)
    add_json_flag(actions.add_parser("list", help="show the databases and their records here"))


def _fetch(args: argparse.Namespace) -> str:
    from beatwire.recordings.databases.fetch import fetch_database

    fetched = fetch_database(args.name, args.records, args.mirror)
    if args.json:
        return json.dumps(asdict(fetched), default=str)
    return (
        f"{fetched.records} records in {fetched.folder}: "
        f"{fetched.downloaded} files downloaded, {fetched.kept} already there"
    )


def _list(args: argparse.Namespace) -> str:
    from beatwire.recordings.databases.find import DATABASES, data_folder

    folder = data_folder()
    counts = {name: len(list((folder / name).glob("**/*.hea"))) for name in DATABASES}
    if args.json:
        return json.dumps({"folder": str(folder), "records": counts})
    lines = (f"  {name:12}{count:5} records" for name, count in counts.items())
    return "\n".join([str(folder), *lines])


def run(args: argparse.Namespace) -> int:
    print(_fetch(args) if args.action == "fetch" else _list(args))
    return DONE
