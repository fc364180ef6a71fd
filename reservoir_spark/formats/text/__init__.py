"""CSV, JSON and text files.

`detect` finds a file's `dialect`, with `encoding`, `layout` and `header_row`. `index` counts the records that `records`
and `blocks` cut apart, and `fetch` reads the chosen ones again. `cells` and `json_schema` turn records into columns.
`repeated_header` and `last_lines` leave out what is certainly no data, and `doubts` refuses what may be none.
"""
