"""The mathematics: reservoirs, merges, draws and seeds. No Spark, no I/O."""
