"""A saved sample: the manifest, safe publishing, opening, update and merge."""
