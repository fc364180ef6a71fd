"""One draw, on either road.

`plan` chooses the engine and the route, and reads no rows. `execute` counts files, `draw` lets the design choose,
`finish` orders and weighs the rows, and `masking` comes last. `provenance` records what was read, and `changes`
compares that with a later input.
"""
