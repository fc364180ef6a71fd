"""One draw, on any engine: its plan, and then its execution."""
