"""The SQL of a derived column, compiled."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import pyarrow as pa

from reservoir_spark.core.condition import Term
from reservoir_spark.core.derivations import Derivations
from reservoir_spark.core.notes import collecting
from reservoir_spark.core.types import Field, Schema
from reservoir_spark.errors import SamplingError
from reservoir_spark.expressions.terms import Columns, Compiled
from reservoir_spark.expressions.vectors import Frame
from reservoir_spark.formats.arrow_types import ArrowColumn
from reservoir_spark.runtime.failures import NeedsSparkError
from reservoir_spark.runtime.workers import unchanged


class Calculation:
    """A derived column: its `field`, and the `places` of the columns that it reads."""

    def __init__(self, name: str, sql: str, columns: Columns) -> None:
        self._again = partial(Calculation, name, sql, columns)
        with _naming(name):
            self._compiled = Compiled.of(Term.of(sql), columns, unchanged)
        self.field = Field(name, self._compiled.expression.type)
        self.places = sorted({path[0] for path in self._compiled.paths})

    def __reduce__(self) -> tuple[Callable[[], Calculation], tuple[()]]:
        """A task compiles the SQL anew."""
        return self._again, ()

    def __call__(self, columns: Sequence[ArrowColumn], size: int) -> pa.Array:
        """The values for so many rows, given the columns at the `places`."""
        rows = Frame.of(dict(zip(self.places, columns, strict=True)).__getitem__, size)
        with _naming(self.field.name):
            return self._compiled.evaluated(rows, lambda values: values.as_array(self.field.type))


def why_not_calculated(derivations: Derivations, schema: Schema) -> str | None:
    """Why only Spark can work out some derived columns, by the types that are known. Other columns count as null."""
    try:
        for name, sql in derivations.items():
            with collecting():  # its notes may not hold for the true types
                field = Calculation(name, sql, Columns(schema, is_partial=True)).field
            schema = (*(other for other in schema if other.name.lower() != name.lower()), field)
    except NeedsSparkError as refusal:
        return str(refusal)
    return None


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Have an error of the filters' evaluator name a derived column in place of their flag."""
    try:
        yield
    except SamplingError as error:
        error.args = (str(error).replace("--where", f"--derive {name}", 1),)
        raise
