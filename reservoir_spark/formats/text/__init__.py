"""CSV, JSON and text files: detection, record boundaries, counting, fetching and parsing.

`dialect`, `encoding`, `recoding`, `grammar`, `json_values` and `records` use the standard library alone when
they read, so they run on executors that have nothing else.
"""
