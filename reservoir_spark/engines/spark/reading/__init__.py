"""Files as Spark frames, through the native readers on the executors or through Spark's own."""
