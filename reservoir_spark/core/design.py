"""Which sample is wanted, validated once."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Any, cast

from reservoir_spark.core.amounts import Amounts, checked_budget, checked_quota, checked_rates
from reservoir_spark.core.checks import whole_number
from reservoir_spark.errors import UsageError

Names = str | Iterable[str] | None

_HOLDERS_OF_VALUES = ("Series", "DataFrame", "Column", "Expr")  # of pandas, Polars and Spark
AFTER_NEEDS_STABLE = "--after works only for a stable split, so add --stable"
STABLE_IS_NOT_UPDATED = (
    "update does not keep a --stable split. Split all the input again, or only the new files and then merge each part: "
    "with the same seed no key changes sides"
)


def as_names(names: Names) -> tuple[str, ...]:
    """One column name or several, as a tuple."""
    is_one = isinstance(names, str) or not isinstance(names, Iterable) or type(names).__name__ in _HOLDERS_OF_VALUES
    return () if names is None else tuple(map(as_name, [names] if is_one else cast(Iterable[object], names)))


def as_name(name: object) -> str:
    """A column's name as text. In pandas it may be a number, a time or a tuple."""
    if type(name).__name__ in _HOLDERS_OF_VALUES or not isinstance(name, Hashable) or callable(name):
        raise UsageError(f"give a column by its name, not as a {type(name).__name__}. Add it to the frame beforehand")
    return str(name)


def rounded_share(fraction: float, total: int) -> int:
    """round(fraction × total), on the decimal that the user wrote and with halves to even, as Python rounds."""
    return round(Fraction(str(fraction)) * total)


@dataclass(frozen=True)
class Design:
    """The size and the rules of a sample. The fields are named as the flags are."""

    k: int | None = None
    fraction: float | Amounts | None = None
    by: tuple[str, ...] = ()
    allocation: str = "proportional"
    min_per_group: int = 0
    weight: str | None = None
    replace: bool = False
    key: tuple[str, ...] = ()
    add_weight: str | None = None
    shuffle: bool = False
    stable: bool = False
    quota: Amounts | None = None
    budget: Amounts | None = None
    repeat: bool = False

    def __post_init__(self) -> None:
        sizes = sum(size is not None for size in (self.k, self.fraction, self.budget))
        if sizes > 1 or (not sizes and self.quota is None):
            raise UsageError("give the size of the sample with either -k or --fraction, or with --budget or --quota")
        if self.k is not None:
            object.__setattr__(self, "k", whole_number(self.k, "k"))
        if isinstance(self.fraction, Mapping):
            object.__setattr__(self, "fraction", checked_rates(self.fraction, may_exceed_one=self.may_exceed))
        elif self.fraction is not None:
            self._check_fraction(self.fraction)
        if self.quota is not None:
            object.__setattr__(self, "quota", checked_quota(self.quota, are_shares=bool(sizes)))
        if self.budget is not None:
            object.__setattr__(self, "budget", checked_budget(self.budget))
        object.__setattr__(self, "min_per_group", whole_number(self.min_per_group, "--min-per-group"))
        object.__setattr__(self, "shuffle", self.shuffle or self.repeat)  # or a row's copies would stand together
        if self.allocation not in ("proportional", "each"):
            raise UsageError(f"--allocation must be proportional or each, not {self.allocation!r}")
        each = self.allocation == "each"
        refusals = [
            (each and not self.by, "--allocation each needs groups, so add --by"),
            (self.min_per_group and not self.by, "--min-per-group needs groups, so add --by"),
            (each and self.fraction is not None, "--allocation each takes -k rows from every group, not a --fraction"),
            (each and self.min_per_group, "--min-per-group works with --allocation proportional, not with each"),
            (self.stable and self.by, "--stable cannot go with --by: a key's part depends on the key alone"),
            (self.key and self.weight, "--key cannot go with --weight: the choice depends on the key alone"),
            (self.key and self.replace, "--key cannot go with --replace: an entity is taken whole, once"),
            (self.stable and not self.key, "--stable needs to know what the keys are, so add --key"),
            (self.rates and not self.by, "--fraction names groups, so add --by with their column"),
            (self.rates and self.quota, "give either a rate for each group with --fraction, or --quota, not both"),
            (self.quota and not self.by, "--quota names groups, so add --by with their column"),
            (
                self.quota and (each or self.min_per_group),
                "--quota sets each group's size, so leave out --allocation and --min-per-group",
            ),
            (
                self.budget and (self.weight or self.replace),
                "--budget cannot go with --weight or --replace: it takes rows uniformly",
            ),
            (self.budget and self.key, "--budget cannot go with --key: it counts rows, not whole entities"),
            (self.budget and self.min_per_group, "--budget cannot go with --min-per-group; give --quota"),
            (
                self.repeat and (self.replace or self.weight or self.key),
                "--repeat cannot go with --replace, --weight or --key: it takes all rows about equally often",
            ),
            (self.add_weight == "", "--add-weight needs a name for the new column"),
        ]
        for refused, reason in refusals:
            if refused:
                raise UsageError(reason)

    @classmethod
    def of(cls, k: int | None, keywords: Mapping[str, Any]) -> Design:
        """Build a design from keywords as users give them: None is the default, and one name needs no list."""
        given = {name: value for name, value in keywords.items() if value is not None}
        given |= {name: as_names(given.get(name)) for name in ("by", "key")}
        given |= {name: as_name(given[name]) for name in ("weight", "add_weight") if name in given}
        return cls(k, **given)

    def _check_fraction(self, fraction: float) -> None:
        number = isinstance(fraction, Real) and not isinstance(fraction, bool) and math.isfinite(fraction)
        if not number or fraction < 0 or (fraction > 1 and not self.may_exceed):
            raise UsageError(
                f"--fraction must lie between 0 and 1 (more needs --replace or --repeat), not {fraction!r}"
            )
        object.__setattr__(self, "fraction", float(fraction))

    def target(self, total: int) -> int:
        """The number of rows or entities asked for, out of `total`. With rates it is 0, since they ask by group."""
        if self.quota and (self.k, self.fraction, self.budget) == (None, None, None):
            return int(sum(self.quota.values()))
        return self.k if self.k is not None else rounded_share(self.share, total)

    @property
    def share(self) -> float:
        """The fraction of all the rows that is asked for, or 0 if the size is given in another way."""
        return 0 if self.fraction is None or isinstance(self.fraction, Mapping) else self.fraction

    @property
    def rates(self) -> Amounts:
        """Each named group's fraction. It is empty unless `fraction` goes by groups."""
        return self.fraction if isinstance(self.fraction, Mapping) else {}

    @property
    def columns(self) -> list[tuple[str, str]]:
        """The names of the columns that it reads, each after its flag."""
        named = {"--by": self.by, "--key": self.key, "--weight": (self.weight,), "--budget": (self.cost,)}
        return [(flag, name) for flag, names in named.items() for name in names if name]

    @property
    def may_exceed(self) -> bool:
        """Whether a row may come more than once, so that a sample or a group can be larger than its input."""
        return self.replace or self.repeat

    @property
    def unit(self) -> str:
        """What its sizes count."""
        return "entities" if self.key else "rows"

    @property
    def cost(self) -> str | None:
        """The column whose sum the budget limits."""
        return next(iter(self.budget or ()), None)

    @property
    def limit(self) -> float:
        """The budget's amount."""
        return sum((self.budget or {}).values())

    @property
    def reads_values(self) -> bool:
        """Whether the choice looks at what the rows hold, and not only at their numbers."""
        return bool(self.by or self.weight or self.key or self.budget)

    @property
    def is_plain(self) -> bool:
        """Whether this is k uniform rows without replacement, which one pass of a reservoir can draw."""
        return self.k is not None and not self.reads_values and not self.may_exceed

    def describe(self) -> str:
        """The design in a few words."""
        words = [f"weighted by {self.weight}" if self.weight else "uniform"]
        if self.by:
            sharing = "by quota" if self.quota else "by rate" if self.rates else self.allocation
            words.append(f"within groups of {', '.join(self.by)} ({sharing})")
        if self.budget:
            words.append(f"up to a budget of {self.limit:,} in {self.cost}")
        if self.key:
            words.append(f"over whole entities of {', '.join(self.key)}")
        if self.stable:
            words.append("in stable parts, whose sizes are approximate")
        if self.replace:
            words.append("with replacement")
        if self.repeat:
            words.append("with repeats")
        return " ".join(words)
