"""The outcome of parity checks, for people, JSON and JUnit XML."""

import re
from dataclasses import asdict, dataclass, field, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from beatwire.device import Results
from beatwire.host.link import Greeting
from beatwire.host.parity.compare import STAGES, Difference
from beatwire.host.parity.sampling import Sampling

_JSON_VERSION = 1
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Tally:
    """What was equal in pieces whose samples and results are no longer held."""

    samples: int = 0
    beats: int = 0
    edges: int = 0


@dataclass(eq=False)
class Check:
    """One recording through one target with one model, with the input and both sides' results."""

    recording: str
    target: str
    model: str
    model_hash: int
    samples: NDArray[np.int16] = field(default_factory=lambda: np.empty(0, np.int16))
    expected: Results | None = None
    actual: Results | None = None
    stages: tuple[str, ...] = STAGES  # those that this target covers
    device: Greeting | None = None
    difference: Difference | None = None  # the first
    differences: int = 0
    problems: list[str] = field(default_factory=list)  # failures that are not a difference
    resent_requests: int = 0
    passes: int = 0
    elapsed_s: float = 0.0
    note: str | None = None  # says so if the device's own model was checked in place of another
    sampling: Sampling | None = None  # in telemetry
    # A long recording goes in pieces. The samples and results above are then of the last piece
    # that was checked, and a difference counts from its start.
    earlier: Tally = field(default_factory=Tally)

    @property
    def beats(self) -> int:
        """How many of the reference's beats were compared."""
        return self.tally.beats

    @property
    def tally(self) -> Tally:
        """All that was compared."""
        own = self.expected if self.expected and self.actual else Results(0)
        return Tally(
            self.earlier.samples + len(self.samples),
            self.earlier.beats + len(own.beats),
            self.earlier.edges + len(own.events),
        )

    def let_go(self) -> None:
        """Keep only the counts."""
        self.earlier, self.samples = self.tally, np.empty(0, np.int16)
        self.expected = self.actual = self.expected and Results(self.expected.fs)

    @property
    def failures(self) -> list[str]:
        """Every reason that the check failed."""
        reasons = self.problems + ([str(self.difference)] if self.difference else [])
        if reasons and self.earlier.samples:
            reasons.append(f"that is in the piece from sample {self.earlier.samples} on")
        return reasons or ([] if self.beats else ["there were no beats to compare"])

    @property
    def passed(self) -> bool:
        return not self.failures

    def __str__(self) -> str:
        details = "\n".join(
            filter(None, [self.note, str(self.sampling or ""), *self.failures])
        ).splitlines()
        return "\n      ".join([self._headline(), *details])

    def _headline(self) -> str:
        title = f"{self.recording} on {self.target}, model {self.model}"
        if not self.passed:
            return f"FAIL  {title}"
        counts = f"{self.beats} beats, {self.tally.edges} event edges"
        if self.stages != STAGES:
            counts = f"{self.beats} beats (only features to {' and '.join(self.stages)})"
        mended = f" (frames were lost, so it took {self.passes} passes)" if self.passes > 1 else ""
        return f"PASS  {title}: {counts}, 0 differences{mended}"

    def to_json(self) -> dict[str, Any]:
        device, first = self.device, self.difference
        if first and first.sample is not None:
            first = replace(first, sample=self.earlier.samples + first.sample)
        return {
            "recording": self.recording,
            "target": self.target,
            "model": self.model,
            "model_hash": f"{self.model_hash:08x}",
            "note": self.note,
            "passed": self.passed,
            "failures": self.failures,
            "stages": list(self.stages),
            "fs": self.expected.fs if self.expected else None,
            "samples": self.tally.samples,
            "sampling": self.sampling and self.sampling.to_json(),
            "beats": self.beats,
            "differences": self.differences,
            "first_difference": asdict(first) if first else None,
            "device": device
            and {
                "runtime": device.runtime,
                "name": device.name,
                "pipeline_version": device.pipeline_version,
                "model_hash": None if device.model_hash is None else f"{device.model_hash:08x}",
            },
            "resent_requests": self.resent_requests,
            "passes": self.passes,
            "elapsed_s": round(self.elapsed_s, 3),
        }


@dataclass(frozen=True)
class Verdict:
    """All the checks of one run. With none, it has not passed."""

    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        return bool(self.checks) and all(check.passed for check in self.checks)

    @property
    def beats(self) -> int:
        return sum(check.beats for check in self.checks)

    @property
    def failed(self) -> int:
        return sum(not check.passed for check in self.checks)

    def __str__(self) -> str:
        checks = f"{len(self.checks)} check{'' if len(self.checks) == 1 else 's'}"
        if self.passed:
            return f"Parity PASSED: {self.beats:,} beats in {checks}, 0 differences"
        return f"Parity FAILED: {self.failed} of {checks}"

    def to_json(self) -> dict[str, Any]:
        return {
            "version": _JSON_VERSION,
            "passed": self.passed,
            "beats": self.beats,
            "differences": sum(check.differences for check in self.checks),
            "checks": [check.to_json() for check in self.checks],
        }

    def to_junit(self) -> str:
        """One test suite, with a test case for each check."""
        totals = {
            "name": "beatwire verify",
            "tests": str(len(self.checks)),
            "failures": str(self.failed),
            "errors": "0",
            "time": f"{sum(check.elapsed_s for check in self.checks):.3f}",
        }
        root = ElementTree.Element("testsuites", totals)
        suite = ElementTree.SubElement(root, "testsuite", totals)
        for check in self.checks:
            case = ElementTree.SubElement(
                suite,
                "testcase",
                classname=f"{check.target}.{check.model}",
                name=check.recording,
                time=f"{check.elapsed_s:.3f}",
            )
            if not check.passed:
                failure = ElementTree.SubElement(case, "failure", message=check.failures[0])
                failure.text = "\n".join(check.failures)
        ElementTree.indent(root)
        text = _NOT_IN_XML.sub("?", ElementTree.tostring(root, "unicode"))
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'
