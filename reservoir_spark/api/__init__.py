"""The Python interface. It validates arguments once, and picks an engine.

`entry_points` and `streaming` have what users call, and `result` has what those return. `drawing` and `subsetting` tell
the kinds of data apart, `own_frames` has those of pandas and Polars, and `on_demand` starts Spark if a plan names it.
"""
