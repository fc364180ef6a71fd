"""Filters on Arrow arrays, with the meanings that Spark SQL gives them.

`conditions` is the way in. `compiler` turns sqlglot's tree into functions of `vectors`, which `logic`, `arithmetic`,
`casts` and `functions` supply. `statistics` tries a filter on the ends of Parquet's row groups.
"""
