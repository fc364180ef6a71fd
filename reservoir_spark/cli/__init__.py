"""The command: arguments, job files, the Spark session and progress."""
