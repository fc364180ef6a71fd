"""Spark's functions of regular expressions. Those are Java's, and are rewritten for Arrow's RE2.

A pattern with anything that the two might read differently is left to Spark.
"""

from __future__ import annotations

import re

import pyarrow as pa
import pyarrow.compute as pc

from reservoir_spark.core.types import array_of
from reservoir_spark.expressions.functions import on_texts
from reservoir_spark.expressions.vectors import Expression, UnsupportedError, require

_ESCAPE = r"\\[dDwWsStnr!-/:-@\[-`{-~ ]"
_TOKEN = re.compile(
    rf"(?s){_ESCAPE}|\[\^?(?:{_ESCAPE}|[^\[\]\\&])+\]|\(\?:|\((?!\?)|(?:[*+?]|\{{\d+(?:,\d*)?\}})\??(?![*+?{{])"
    r"|[^\\\[({}*+?]"
)
_LINE_ENDS = r"\n\r\x{85}\x{2028}\x{2029}"
_AS_IN_JAVA = {".": f"[^{_LINE_ENDS}]", "$": rf"(?:\r\n|[{_LINE_ENDS}])?$", "(": "(?:"}
_SPACES = {r"\s": "[:space:]", r"\S": "[:^space:]"}  # to RE2, \s has no vertical tab


def is_found(a: Expression, pattern: Expression) -> Expression:
    """`a RLIKE pattern`."""
    rewritten = _for_arrow(_tokens(pattern))
    return on_texts("boolean", lambda texts: pc.match_substring_regex(texts, rewritten), a)


def extracted(a: Expression, pattern: Expression, group: Expression | None = None) -> Expression:
    """`regexp_extract(a, pattern, group)`, which is empty where nothing matches."""
    tokens, number = _tokens(pattern), 1 if group is None else group.literal
    require(isinstance(number, int) and (number or "$" not in tokens))  # our $ takes in a last line break
    tokens = tokens if number else ["(", *tokens, ")"]
    openings = [at for at, token in enumerate(tokens) if token == "("]
    require(number in range(len(openings) + 1))
    tokens[openings[max(0, int(number or 0) - 1)]] = "(?P<wanted>"
    rewritten = _for_arrow(tokens)
    return on_texts("string", lambda texts: pc.extract_regex(texts, rewritten).flatten()[0].fill_null(""), a)


def split(a: Expression, pattern: Expression) -> Expression:
    """`split(a, pattern)`, for a pattern that takes at least one character."""
    tokens = _tokens(pattern)
    rewritten, plain = _for_arrow(tokens), re.sub(r"\\(.)", r"\1", str(pattern.literal))
    require(not {"^", "$"} & set(tokens) and not pc.match_substring_regex(pa.array([""]), rewritten)[0].as_py())
    if all(re.fullmatch(r"\\\W|[^\\.|()*+?]", token) for token in tokens):  # plain text is found far sooner
        return on_texts(array_of("string", False), lambda texts: pc.split_pattern(texts, plain), a)
    return on_texts(array_of("string", False), lambda texts: pc.split_pattern_regex(texts, rewritten), a)


def _tokens(pattern: Expression) -> list[str]:
    """The parts of a literal pattern."""
    require(isinstance(pattern.literal, str))
    tokens: list[str] = _TOKEN.findall(str(pattern.literal))
    require("".join(tokens) == pattern.literal and "$" not in tokens[:-1])
    return tokens


def _for_arrow(tokens: list[str]) -> str:
    def rewritten(token: str) -> str:
        if token.startswith("["):
            return re.sub(r"\\.", lambda escape: _SPACES.get(escape[0], escape[0]), token)
        return f"[{_SPACES[token]}]" if token in _SPACES else _AS_IN_JAVA.get(token, token)

    pattern = "".join(map(rewritten, tokens))
    try:
        pc.match_substring_regex(pa.array([""]), pattern)
    except pa.ArrowInvalid:
        raise UnsupportedError from None
    return pattern
