"""`python -m beatwire.host` is the `beatwire` command."""

from beatwire.host.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
