"""Plumbing that knows nothing of sampling.

`workers` has the threads and `pool` the helper processes. `failures` makes short errors from long ones, `interrupts`
defers signals, and `site` says what this machine has.
"""
