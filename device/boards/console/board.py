"""Any MicroPython board, without an ADC: it analyses the samples that a host sends."""

from beatwire.console import Console, run


def main() -> None:
    run(Console())
