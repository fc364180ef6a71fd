"""The engine that runs on a Spark session, classic or Connect. Apart from the edges, only it imports PySpark."""
