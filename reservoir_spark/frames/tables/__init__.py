"""Catalog tables and connectors.

`connectors` finds a table's files, through `connector_logs` or `hive`. `named` asks a catalog in SQL alone.
`properties` and `warehouse` serve a sample that is published as a table.
"""
