"""A design's NumPy formulas as Spark's SQL. They are called on stand-ins for the columns, which note each operation."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from reservoir_spark.protocol.population import Formula

_TEMPLATES: dict[Any, str] = {
    np.add: "({} + {})",
    np.subtract: "({} - {})",
    np.multiply: "({} * {})",
    np.divide: "({} / {})",
    np.negative: "(- {})",
    np.less: "({} < {})",
    np.less_equal: "({} <= {})",
    np.greater: "({} > {})",
    np.greater_equal: "({} >= {})",
    np.bitwise_and: "({} AND {})",
    np.bitwise_or: "({} OR {})",
    np.log: "ln({})",
    np.exp: "exp({})",
    np.expm1: "expm1({})",
    np.rint: "rint({})",
    np.minimum: "least({}, {})",
    np.where: "if({}, {}, {})",
}


def formula_sql(formula: Formula) -> str:
    """SQL for a formula, on a frame that has its columns under their own names."""
    return constant_sql(formula(_Columns()))


def constant_sql(value: Any) -> str:
    """SQL for exactly this number or truth value."""
    if isinstance(value, _Expression):
        return value.sql
    if isinstance(value, (bool, np.bool_)):
        return str(value).lower()
    return f"({int(value)}L)" if isinstance(value, (int, np.integer)) else f"double('{float(value)!r}')"


class _Expression(NDArrayOperatorsMixin):
    """A stand-in for an array, which turns each NumPy operation on it into SQL."""

    def __init__(self, sql: str) -> None:
        self.sql = sql

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> _Expression:
        return _Expression(_TEMPLATES[ufunc].format(*map(constant_sql, inputs)))

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> _Expression:
        return self.__array_ufunc__(function, "__call__", *arguments)


class _Columns(dict[str, _Expression]):
    def __missing__(self, name: str) -> _Expression:
        return _Expression(f"`{name}`")
