"""Fits what raises rhythm events. May import: scoring."""
