"""What a design may ask of a road. Both `files` and `frames` answer it.

A `population` is numbered rows, from which a design chooses a `row_set`. A `row_source` is known only as rows.
"""
