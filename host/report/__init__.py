"""Self-contained HTML pages: the Holter report, and the pages of `evaluate` and `verify`."""

from beatwire.host.report.evaluation_page import write_evaluation_page
from beatwire.host.report.holter_page import write_report
from beatwire.host.report.parity_page import write_parity_page
from beatwire.host.report.summary import Summary, summarize

__all__ = ["Summary", "summarize", "write_evaluation_page", "write_parity_page", "write_report"]
