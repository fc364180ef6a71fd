"""A saved sample.

`folder` has the protocol of publishing, which `publish` follows. `manifest` and `migrations` are the stored format,
and `saved_sample` opens it. `merge_rows` joins samples, and `update` keeps one current. `one_file` is a plain copy.
"""
