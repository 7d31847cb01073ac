"""Refits device/reference/rhythm/weights.py. That changes results, so it makes a new pipeline."""

from beatwire.train.rhythm.regressions import main

main()
