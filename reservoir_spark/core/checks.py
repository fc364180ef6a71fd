"""Validation of the sizes that users pass."""

import inspect
import operator
from collections.abc import Callable
from functools import wraps
from typing import Any, SupportsIndex, TypeVar, cast

from reservoir_spark.core.wording import suggestion
from reservoir_spark.errors import UsageError

Function = TypeVar("Function", bound=Callable[..., Any])
FOLDER_NAME = (
    r"[^\W_][\w.-]*"  # of a split's part or a subset's table: no reader takes it for hidden, or for a partition
)
FOLDER_NAME_RULE = "cannot name a folder. Start with a letter or a digit, and then use only those and _ . -"


def whole_number(value: object, name: str) -> int:
    """Return `value` as an int of 0 or more, or raise an error that names it."""
    if isinstance(value, bool) or not isinstance(value, SupportsIndex) or operator.index(value) < 0:
        raise UsageError(f"{name} must be a whole number, 0 or more, not {value!r}")
    return operator.index(value)


class UnknownKeywordError(UsageError, TypeError):
    """A keyword that the function does not have. Python would raise a TypeError, so this is one too."""


def known_keywords(*more: str) -> Callable[[Function], Function]:
    """Make a public function name the keyword that was probably meant. `more` are those that its ** takes."""

    def decorate(function: Function) -> Function:
        parameters = inspect.signature(function).parameters.values()
        known = [p.name for p in parameters if p.kind is not p.VAR_KEYWORD and p.name != "self"] + list(more)

        @wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            for name, value in keywords.items():
                if name not in known and not (more and value is None):  # for **, None is as if it were not given
                    hint = suggestion(name, known, f"It takes {', '.join(known)}")
                    caller = function.__qualname__.removesuffix(".__init__")
                    raise UnknownKeywordError(f"{caller} has no keyword {name!r}. {hint}")
            return function(*arguments, **keywords)

        return cast(Function, checked)

    return decorate
