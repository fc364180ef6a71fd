"""A user's frame of pandas or Polars. Its sample is taken from the frame itself, so that every value stays as it is.

A draw gets only the columns that it names, and each row's position. The chosen rows become Arrow only when they must.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time
from numbers import Number
from typing import TYPE_CHECKING, Generic, TypeVar
from uuid import UUID

import numpy as np
import pyarrow as pa

from reservoir_spark.core.derivations import stored_names, with_derived_columns
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import check_is_new, find_columns, folded, matches, places_among
from reservoir_spark.core.types import Field, names_of
from reservoir_spark.errors import UsageError
from reservoir_spark.formats.arrow_types import field_in
from reservoir_spark.formats.carried import spark_fields
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.protocol.population import DrawnSample

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    from typing_extensions import Self

Data = TypeVar("Data")
POSITION = "(position)"
_ARROW_REFUSALS = (pa.ArrowException, ValueError, TypeError, OverflowError)


@dataclass(frozen=True)
class OwnFrame(ABC, Generic[Data]):
    """A frame's `data`, and the `settings` that say which columns its sample is to have."""

    data: Data
    settings: ReadSettings = field(default_factory=ReadSettings)

    @property
    def settings_for_draw(self) -> ReadSettings:
        """The settings under which a draw gives each row's POSITION, and the columns that get new values."""
        derived = list(self.settings.derive)
        masked = {folded(name): name for name in self.settings.mask if not matches(derived, name)}
        return replace(self.settings, columns=(POSITION, *derived, *masked.values()))

    def for_draw(self, designs: Iterable[Design], where: str | None) -> pa.Table:
        """The columns that some designs, a filter and the settings read, and POSITION. An unknown name is an error."""
        derivations, named = self.settings.derive, [pair for design in designs for pair in design.columns]
        wanted = [*(name for _, name in named), *self.settings_for_draw.columns[1:]]
        if where:
            from reservoir_spark.core.condition import dotted_names, names_in  # sqlglot is slow to import

            named += [("--where", name) for name in dotted_names(where)]
            wanted += names_in(where) or []
        schema = with_derived_columns(tuple(Field(own, "void") for own in self._names()), derivations)
        named += [("--mask", name) for name in self.settings.mask]
        for flag, name in [*named, *(("--columns", name) for name in self.settings.columns)]:
            if not places_among(names_of(schema), [name]):
                find_columns(schema, [name], flag)
        table = self._named_by(stored_names(derivations, wanted))
        return pa.table([*table.columns, np.arange(self._height())], [*table.column_names, POSITION])

    def taken(self, drawn: DrawnSample) -> Self:
        """The rows of a sample whose columns are those of `settings_for_draw`, and any weight."""
        positions, *others = drawn.rows.as_one_table().columns
        frame, new = self._at(positions.to_numpy()), self.settings_for_draw.columns[1:]
        for name, values in zip(new, others, strict=False):
            if name not in self.settings.derive and not matches(frame._names(), name):
                raise UsageError(f"--mask: {name!r} lies within a column of the frame. Make it a column of its own")
            place = next(iter(matches(frame._names(), name)), None)
            if place is not None and place >= frame._width():
                raise UsageError(f"{name!r} is in the frame's index, whose values cannot change. Call reset_index()")
            frame = frame._with_column(name, values) if place is None else frame._with_values(place, values)
        frame = frame._selected() if self.settings.columns else frame
        if weight_name := drawn.record.design.add_weight:
            check_is_new(frame._names(), weight_name)
            frame = frame._with_column(weight_name, others[-1])
        return frame

    def to_arrow(self, *, as_text: bool) -> pa.Table:
        """The frame as Arrow. Periods and intervals are spelt out `as_text`, or else get pandas' own Arrow types."""
        try:
            return self._converted(as_text=as_text)
        except _ARROW_REFUSALS as error:
            reason = "; ".join(map(str, error.args))[:300]
            raise UsageError(f"Arrow cannot hold a column: {reason}. Convert it, or leave it out") from None

    def _named_by(self, names: Sequence[str]) -> pa.Table:
        """The columns that these names are, or lead into."""
        return self._only(places_among(self._names(), names), with_index=False).to_arrow(as_text=True)

    def _selected(self) -> Self:
        """Only the columns that the settings name, where a field within a column becomes a column of its own."""
        frame, places = self, []
        for name in self.settings.columns:
            if found := matches(self._names(), name):
                places += [at for at in found if at < self._width()]
                continue
            outer = self._named_by([name])
            (inner,) = find_columns(spark_fields(outer.schema), [name], "--columns")
            places.append(frame._width())
            frame = frame._with_column(inner.field.name, field_in(outer.column(inner.path[0]), inner.path[1:]))
        return frame._only(list(dict.fromkeys(places)), with_index=True)

    @abstractmethod
    def _names(self) -> list[str]:
        """The names of the columns, and after them those of the levels of an index."""

    @abstractmethod
    def _width(self) -> int:
        """The number of columns."""

    @abstractmethod
    def _height(self) -> int:
        """The number of rows."""

    @abstractmethod
    def _at(self, positions: Ints) -> Self:
        """The rows at these positions."""

    @abstractmethod
    def _only(self, places: Sequence[int], *, with_index: bool) -> Self:
        """The columns at some places of `_names`."""

    @abstractmethod
    def _with_column(self, name: str, values: pa.ChunkedArray) -> Self:
        """The frame with a last column added."""

    @abstractmethod
    def _with_values(self, place: int, values: pa.ChunkedArray) -> Self:
        """The frame with other values in the column at a place."""

    @abstractmethod
    def _converted(self, *, as_text: bool) -> pa.Table:
        """The frame as Arrow, or one of Arrow's errors."""


@dataclass(frozen=True)
class PandasFrame(OwnFrame["pd.DataFrame"]):
    """A pandas frame. In Arrow its index is a column, unless the input's index only numbered the rows."""

    is_numbered: bool = False

    def _names(self) -> list[str]:
        return [*map(str, self.data.columns), *(str(name) for name in self.data.index.names if name is not None)]

    def _width(self) -> int:
        return len(self.data.columns)

    def _height(self) -> int:
        return len(self.data)

    def _at(self, positions: Ints) -> Self:
        import pandas as pd

        index = self.data.index
        is_numbered = index.name is None and index.equals(pd.RangeIndex(len(index)))
        return replace(self, data=self.data.take(positions), is_numbered=is_numbered)

    def _only(self, places: Sequence[int], *, with_index: bool) -> Self:
        data = self.data.iloc[:, [at for at in places if at < self._width()]]
        if with_index:
            return replace(self, data=data)
        data = data.set_axis([str(name) for name in data.columns], axis=1)
        levels = [name for name in self.data.index.names if name is not None]
        wanted = [levels[at - self._width()] for at in places if at >= self._width()]
        data = data.reset_index([name for name in wanted if str(name) not in data]) if wanted else data
        return replace(self, data=data, is_numbered=True)

    def _with_column(self, name: str, values: pa.ChunkedArray) -> Self:
        data = self.data.copy(deep=False)
        data.insert(self._width(), name, values.to_pandas(integer_object_nulls=True).array, allow_duplicates=True)
        return replace(self, data=data)

    def _with_values(self, place: int, values: pa.ChunkedArray) -> Self:
        data = self.data.copy(deep=False)
        data.isetitem(place, values.to_pandas(integer_object_nulls=True).array)
        return replace(self, data=data)

    def _converted(self, *, as_text: bool) -> pa.Table:
        import pandas as pd

        def plain(values: pd.Series) -> pd.Series:
            kind = values.dtype
            if isinstance(kind, pd.SparseDtype):
                return values.sparse.to_dense()
            if isinstance(kind, pd.CategoricalDtype):
                is_held = not kind.categories.inferred_type.startswith(("interval", "period", "mixed"))
                return values if is_held else values.cat.rename_categories(str)
            if as_text and isinstance(kind, pd.IntervalDtype | pd.PeriodDtype):
                return values.astype("string")
            if pd.api.types.is_object_dtype(kind) and pd.api.types.infer_dtype(values) != "string":
                return pd.Series(_of_one_type(values.where(values.notna(), None).tolist()), values.index, object)
            return values

        data, index = self.data.copy(deep=False), self.data.index
        for at in range(self._width()):
            data.isetitem(at, plain(data.iloc[:, at]))
        if not self.is_numbered:
            levels = [plain(pd.Series(index.get_level_values(at))) for at in range(index.nlevels)]
            data.index = pd.MultiIndex.from_arrays(levels) if index.nlevels > 1 else pd.Index(levels[0])
            data.index.names = index.names
        return pa.Table.from_pandas(data, preserve_index=not self.is_numbered)


class PolarsFrame(OwnFrame["pl.DataFrame"]):
    """A Polars frame."""

    def _names(self) -> list[str]:
        return self.data.columns

    def _width(self) -> int:
        return self.data.width

    def _height(self) -> int:
        return self.data.height

    def _at(self, positions: Ints) -> PolarsFrame:
        return PolarsFrame(self.data[positions], self.settings)

    def _only(self, places: Sequence[int], *, with_index: bool) -> PolarsFrame:
        return PolarsFrame(self.data[:, list(places)], self.settings)

    def _with_column(self, name: str, values: pa.ChunkedArray) -> PolarsFrame:
        import polars as pl

        return PolarsFrame(self.data.with_columns(pl.Series(name, values)), self.settings)

    def _with_values(self, place: int, values: pa.ChunkedArray) -> PolarsFrame:
        return self._with_column(self.data.columns[place], values)

    def _converted(self, *, as_text: bool) -> pa.Table:
        import polars as pl

        def plain(values: pl.Series) -> pl.Series:
            if values.dtype == pl.Object:
                return pl.Series(values.name, pa.array(_of_one_type(values.to_list())))
            if values.dtype in (pl.Int128, pl.UInt128):
                decimals = values.cast(pl.Decimal(38, 0), strict=False)
                return decimals if decimals.null_count() == values.null_count() else values.cast(pl.String)
            return values

        return pa.table(pl.DataFrame([plain(values) for values in self.data]))


def _of_one_type(values: list[object]) -> list[object]:
    """Python objects that Arrow holds as one column. A date beside times is its midnight, and any other mix is text."""
    if any(isinstance(value, datetime) for value in values):
        values = [datetime.combine(value, time()) if type(value) is date else value for value in values]
    try:
        pa.array(values)
    except _ARROW_REFUSALS:
        if all(isinstance(value, str | Number | np.bool_ | date | time | UUID | None) for value in values):
            return [None if value is None else str(value) for value in values]
    return values
