"""Where the file road's passes run.

`executor` is the protocol. `local_executor` is this machine's cores, which spill through `spool` and `sorting`.
`task_executor` is Spark's tasks, whose tables travel as `blobs`.
"""
