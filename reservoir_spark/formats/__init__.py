"""A file's rows as Arrow: finding its format, counting, and reading some columns or some rows.

`inputs` is a listed input with its `settings`. `text_files` reads it with the modules of `text`, or `columnar_files`
with the decoder of `parquet`, `orc` or `arrow`. `source_types` records the input's own types. `outputs` encodes a
sample, and `restoring` gives it those types again.
"""
