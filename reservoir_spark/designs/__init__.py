"""One module for each design: how it draws, merges and follows, on either road. `methods` finds a design's module.

`selection`, `bands`, `groups` and `parts` are what the designs share.
"""
