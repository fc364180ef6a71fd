"""A subset: a sample of one table, with the rows of other tables that it takes for them all to join.

`linked_tables` and `links` describe one, and `open_tables` counts its tables. `closure` follows the links from the
roots, and `taking` runs the whole.
"""
