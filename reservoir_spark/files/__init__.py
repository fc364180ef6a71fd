"""The file road: rows are Arrow from input to output, and an executor makes each pass. It never imports PySpark.

`columnar`, `delimited` and `json_files` make a population of each format. `units`, `grouping`, `keys` and `bounds` are
a design's passes, and `derived` adds columns to any population. `rows` are what is chosen, `uniting` joins those of
several samples, and `writer` stores them, if need be in `shards`.
"""
