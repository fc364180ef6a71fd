"""Spark plumbing that knows nothing of sampling: frames, SQL text, failures and the JVM handle."""
