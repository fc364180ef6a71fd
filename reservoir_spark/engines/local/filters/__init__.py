"""`--where` with no JVM. `conditions` compiles the terms that have one sure meaning, and leaves the others to Spark."""
