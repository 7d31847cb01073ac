"""Opens a file of any format. May import: core, databases, tables, text, vendors, wfdb."""
