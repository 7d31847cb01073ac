"""Builds the C runtime into the package. Without a compiler the install goes on without it."""

import os
from pathlib import Path

from setuptools import Extension, setup

runtime = Path("device/c")
stages = [path for path in sorted(runtime.rglob("*.c")) if path.parent.name != "link"]
headers = sorted(runtime.rglob("*.h"))

setup(
    ext_modules=[
        Extension(
            "beatwire.device._native",
            sources=["device/_native.c", *(path.as_posix() for path in stages)],
            depends=[path.as_posix() for path in headers],
            include_dirs=sorted({path.parent.as_posix() for path in headers}),
            define_macros=[("BW_TRAINING", None)],
            extra_compile_args=[] if os.name == "nt" else ["-O3", "-fvisibility=hidden"],
            optional=True,
        )
    ]
)
