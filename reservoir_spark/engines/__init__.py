"""The engine, which lists an input and puts it on one of the two roads.

`engine` needs no Java, and asks `spark_engine` for what it lacks. `planning` has the reasons for Spark that hold on
both. `pruning` leaves out partitions, `scans` gives a DataFrame that only scans files to the file road, and
`converting` is the one place where rows go from Arrow to Spark or back.
"""
