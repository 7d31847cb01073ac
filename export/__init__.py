"""A model in the forms that other tools and boards take."""

from beatwire.export.bundle import export_model

__all__ = ["export_model"]
