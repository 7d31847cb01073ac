"""Joins what the pipeline found in several leads. May import: recount, reference, spans."""

from beatwire.device.joining.leads import join_leads as join_leads
