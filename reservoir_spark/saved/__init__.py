"""A sample on disk: the manifest, safe publishing, update and merge."""
