"""The tokens that `--mask` puts in the place of values."""

from __future__ import annotations

import hmac
import os
import secrets
from collections.abc import Callable

from reservoir_spark.errors import UsageError

KEY_VARIABLE = "RESERVOIR_SPARK_MASK_KEY"
TokenOf = Callable[[str | None], str | None]


def tokens_for_a_run() -> TokenOf:
    """The function from a value's identity to its HMAC-SHA-256 in hex. Its key is the user's, or else a random one."""
    if (given := os.environ.get(KEY_VARIABLE)) == "":
        raise UsageError(f"{KEY_VARIABLE} is set, but empty. Give it a secret, or unset it for a random key")
    key = os.fsencode(given) if given else secrets.token_bytes(32)

    def token(text: str | None) -> str | None:  # nested, so that it reaches executors without importing this module
        return None if text is None else hmac.digest(key, text.encode(), "sha256").hex()

    return token
