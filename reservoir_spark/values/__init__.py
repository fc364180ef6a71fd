"""Arrow arrays as values: read from text and JSON, spelt as text, and compared as groups and keys.

`rules` has the time zone that all of these follow, and `identities` the texts by which two values are one.
"""
