"""Analyses recordings, and writes the results. May import: nothing."""

from beatwire.host.analyze.analysis import Analysis, analyze_recording, write_analysis

__all__ = ["Analysis", "analyze_recording", "write_analysis"]
