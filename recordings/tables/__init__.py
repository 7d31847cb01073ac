"""Finds the ECG and its clock in a table of numbers. May import: core, text."""
