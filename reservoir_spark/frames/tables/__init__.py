"""Catalog tables and connectors: finding a table's files, and publishing a sample as a table."""
