"""Filters and derived columns on Arrow arrays, with the meanings that Spark SQL gives them.

`conditions` and `calculations` are the ways in, and both compile `terms`. `compiler` turns sqlglot's tree into
functions of `vectors`, which `logic`, `arithmetic`, `casts`, `functions` and `regexes` supply. `statistics` tries a
filter on the ends of Parquet's row groups.
"""
