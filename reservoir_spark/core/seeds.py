"""Seeds, and the subseeds derived from them: one for each independent sequence of random numbers."""

import hashlib
import json
import operator
import secrets

from reservoir_spark.errors import UsageError


def resolve_seed(seed: int | None, *, fixed: bool = False) -> int:
    """Return the seed, or else a fresh one that every JSON parser can hold, or 0 if it must be `fixed`."""
    if seed is None:
        return 0 if fixed else secrets.randbits(53)
    try:
        return operator.index(seed)
    except TypeError:
        raise UsageError(f"the seed must be a whole number, not {seed!r}") from None


def derive(*parts: int | str) -> int:
    """Make a subseed of 63 bits from a seed or a subseed, and from what tells its use from all others.

    The parts are hashed, never added: seed + partition would give seed s in partition 1 the numbers of
    seed s + 1 in partition 0.
    """
    digest = hashlib.blake2b(json.dumps(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "big") >> 1
