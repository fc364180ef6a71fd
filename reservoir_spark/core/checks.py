"""Validation of the sizes that users pass."""

import operator
from typing import Any

from reservoir_spark.errors import UsageError


def whole_number(value: Any, name: str) -> int:
    """Return `value` as an int of 0 or more, or raise an error that names it."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < 0:
        raise UsageError(f"{name} must be a whole number, 0 or more, not {value!r}")
    return operator.index(value)
