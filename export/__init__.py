"""A model in the forms that other tools and boards take. May import: device, recordings, train."""

from beatwire.export.bundle import export_model

__all__ = ["export_model"]
