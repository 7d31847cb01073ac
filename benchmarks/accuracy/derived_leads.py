"""The limb leads derived from I and II alone, against those that ludb and ptbdb recorded.

python benchmarks/accuracy/derived_leads.py
"""

import tempfile
from pathlib import Path

import numpy as np

from beatwire.recordings import find_recordings, read_leads, write_recording

DERIVED = ("III", "aVR", "aVL", "aVF")


def compare(record: Path, folder: Path) -> list[tuple[float, float, float]]:
    """For each lead: RMS error in µV, correlation, and the error of the best mix of I and II."""
    known = read_leads(record, ["I", "II"])
    derived = read_leads(write_recording(known, folder / "two"), DERIVED)
    mix = np.column_stack([*(lead.millivolts() for lead in known), np.ones(len(known[0].samples))])
    figures = []
    for ours, theirs in zip(derived, read_leads(record, DERIVED), strict=True):
        made, recorded = ours.millivolts(), theirs.millivolts()
        left = recorded - mix @ np.linalg.lstsq(mix, recorded)[0]
        error = 1000 * np.sqrt(np.mean((made - recorded) ** 2))
        figures.append((error, np.corrcoef(made, recorded)[0, 1], 1000 * left.std()))
    return figures


def main() -> None:
    print("medians over records; the worst in brackets")
    for database in ("ptbdb", "ludb"):
        with tempfile.TemporaryDirectory() as folder:
            figures = np.array([compare(path, Path(folder)) for path in find_recordings(database)])
        for lead, (errors, correlations, left) in zip(
            DERIVED, figures.transpose(1, 2, 0), strict=True
        ):
            print(
                f"{database:6}{len(figures):3} records  {lead:4}"
                f"RMS error {np.median(errors):5.1f} µV ({errors.max():.1f})  "
                f"correlation {np.median(correlations):.4f} ({correlations.min():.4f})  "
                f"with fitted gains {np.median(left):.1f} µV ({left.max():.1f})"
            )


if __name__ == "__main__":
    main()
