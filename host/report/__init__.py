"""Self-contained HTML pages. May import: analyze, display, measurements, parity."""

from beatwire.host.report.evaluation_page import write_evaluation_page
from beatwire.host.report.holter.page import write_report
from beatwire.host.report.holter.summary import Summary, summarize
from beatwire.host.report.parity_page import write_parity_page

__all__ = ["Summary", "summarize", "write_evaluation_page", "write_parity_page", "write_report"]
