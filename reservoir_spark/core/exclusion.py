"""What `--exclude` leaves out of a draw."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from reservoir_spark.core.record import Json

if TYPE_CHECKING:
    from reservoir_spark.core.draws import Ints

USE_KEY = "To leave rows out by their values, add --key with a column that identifies them"


class EarlierRows(NamedTuple):
    """The rows that an earlier `sample` has of one file, by their `numbers` in it.

    `file` is the sample's entry for that file, and `reading` has the settings with which the file was counted.
    """

    sample: str
    file: Json
    reading: Json
    numbers: Ints


@dataclass(frozen=True)
class Exclusion:
    """The rows or the entities that some earlier `samples` hold. One that has not been saved has no name.

    Under `--key` there are `entities`, as their sorted lasting hashes. Otherwise there are `rows`, which become `ids`
    once the input has been counted.
    """

    samples: tuple[str | None, ...]
    rows: tuple[EarlierRows, ...] = ()
    entities: Ints | None = None
    ids: Ints | None = None

    @cached_property
    def digest(self) -> str:
        """A name for what is left out, which goes into the seed. It is empty if nothing is.

        The same random numbers again would not do: the rows that they passed over are those whose numbers were bad,
        and new rows would be favoured.
        """
        numbers = self.ids if self.entities is None else self.entities
        if numbers is None or not len(numbers):
            return ""
        return hashlib.blake2b(numbers.astype("<i8").tobytes(), digest_size=16).hexdigest()
