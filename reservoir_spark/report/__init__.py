"""Estimates with error bars, and the HTML page."""
