"""One module for each design. Each turns counted rows into picks or a rule; `ranking` and `bands` are shared."""
