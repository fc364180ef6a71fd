"""What stands in a saved sample for the label of a group that none of its rows shows.

It is `#` and a digest, by which a merge still knows the group. Where no merge is possible, it is `#` and a number.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Sequence

from reservoir_spark.core.identity import as_double, label_of
from reservoir_spark.core.types import Type

MARK = "#"


def is_hidden(label: str) -> bool:
    """Whether a label only stands for a group's values, and does not hold them."""
    return label.startswith(MARK)


def digest_of(label: str, types: Sequence[Type | None]) -> str:
    """The hidden label of a group whose columns have these types. It stays the same if those are widened."""
    if "float" in types:
        label = label_of(text and as_double(text, kind) for text, kind in zip(json.loads(label), types, strict=True))
    return MARK + hashlib.blake2b(label.encode(errors="surrogatepass"), digest_size=16).hexdigest()


def revealed(labels: Sequence[str], known: Iterable[str], types: Sequence[Type | None]) -> list[str]:
    """Some labels, with each hidden one replaced by the `known` label that it stands for, if there is one."""
    if not any(map(is_hidden, labels)):
        return list(labels)
    by_digest = {digest_of(label, types): label for label in known if not is_hidden(label)}
    return [by_digest.get(label, label) for label in labels]
