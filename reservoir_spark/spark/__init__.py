"""A Spark session, classic or Connect, as both roads use it.

`sessions` reads its settings, `jvm` and `plans` have every private call, and `hadoop` is its file systems. `frames`,
`transfer` and `holding` move rows between the driver and the executors, and `shipping` sends this package there.
"""
