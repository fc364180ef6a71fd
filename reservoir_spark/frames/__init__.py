"""The frame road: rows are Spark's from the scan to the output, so its executors need only a bare Python.

`dataframes` and `reading` give the sources. `reservoirs` draws k uniform rows in one pass, and `units` turns the other
designs into Spark's expressions. `rows` are what is chosen, and `writer` and `tables` store them.
"""
