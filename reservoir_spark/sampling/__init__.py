"""Reservoir, merge and emit on Spark, with one module for each design."""
