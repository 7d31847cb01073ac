"""The rhythm model is in the model file, so refitting it means refitting the shipped models."""

import runpy

runpy.run_module("beatwire.train.shipped", run_name="__main__")
