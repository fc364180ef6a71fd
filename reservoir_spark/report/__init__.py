"""Estimates with error bars, and the HTML page.

`profile` describes each column by its `roles`, with the `estimators`. `compare` holds the sample against its input, and
`page` lays out the `charts`. `split_page` shows the parts of a split, and `html` writes both.
`notebook` is the short view that a notebook shows.
"""
