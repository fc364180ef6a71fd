"""JSON that is not one object to a line: an array, objects that span or share lines, or an array inside an object."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import accumulate

from reservoir_spark.core.names import spelt_as
from reservoir_spark.errors import InputError
from reservoir_spark.formats.text.dialect import MAX_RECORD_BYTES
from reservoir_spark.formats.text.grammar import LINE_END

MAX_DEPTH = 100
TOO_DEEP = f" has JSON that is nested over {MAX_DEPTH} levels deep, the limit. Read its lines with --format text"
_STRING = r'"[^"\\]*(?:\\.[^"\\]*)*"'
_LIST_MEMBER = rf"\s*{_STRING}\s*:\s*\[[^][{{}},]*,[^][{{}}]*"  # with several plain values, up to its closing bracket
ADJACENT = r'\}[ \t]*\{[ \t]*["}]'  # two objects on one line, unless it is the end of a string
DECODER = json.JSONDecoder(parse_int=str, parse_float=str, strict=False)  # numbers stay as they were written
_SPACE = re.compile(r"[ \t\r\n]*")
_LINE_BREAK = re.compile(r"[\r\n][ \t\r\n]*")  # never inside a string, where JSON escapes them
_OPENS_OBJECTS = re.compile(r"\s*\[\s*\{")


def kind_of(text: str, complete: bool) -> str:
    """The kind of dialect, from the head of a file."""
    if text.startswith("["):
        return "json-values"
    line, *more = LINE_END.split(text, maxsplit=1)
    try:
        end = DECODER.raw_decode(line)[1]
    except (json.JSONDecodeError, RecursionError):
        return "json-values" if line and (more or complete) else "json"
    return "json-values" if line[end:].strip() else "json"


def wrapper_in(head: str) -> str:
    """The shortest path to an array of objects in the first object, which may be cut off. Empty if there is none."""

    def search(text: _Text, depth: int) -> str:
        for key in text.keys():  # noqa: SIM118
            if _OPENS_OBJECTS.match(text.buffer, text.at):
                return key
            if text.peek() != "{" or not depth:
                text.value()
            elif inner := search(text, depth - 1):
                return f"{key}.{inner}"
        return ""

    for depth in range(3):  # pandas' orient="table" has `schema.fields` before its `data`
        with suppress(InputError):
            if path := search(_Text([head], ""), depth):
                return path
    return ""


def is_a_whole_table(head: str) -> bool:
    """Whether a text starts as pandas' JSON does by default: with a member for each column, or for each row.

    Those are lists, or objects with the same keys. A head that ends inside the first must show many plain values.
    """
    if re.match(r'\s*\{\s*"columns"\s*:\s*\[[^\]]*\]\s*,\s*"(index|data)"\s*:\s*\[', head):
        return True
    if re.match(rf"\s*\{{({_LIST_MEMBER}\]\s*,)*{_LIST_MEMBER}(\]\s*\}}|\Z)", head):
        return True
    text, objects = _Text([head], ""), list[list[str]]()
    try:
        for _ in text.keys():  # noqa: SIM118
            if text.peek() != "{":
                return False
            objects.append([])
            for key in text.keys():  # noqa: SIM118
                text.value()
                objects[-1].append(key)
    except InputError:
        objects = objects[:-1] or [keys for keys in objects if len(keys) > 100] * 2
    is_numbered = len(objects) == 1 and all(map(str.isdecimal, objects[0]))
    return (is_numbered or len(objects) > 1) and len(objects[0]) > 1 and all(keys == objects[0] for keys in objects)


def is_cut_short(record: str) -> bool:
    """Whether a record opens an object that it does not close."""
    bare = re.sub(_STRING, "", record)
    return bare.lstrip().startswith("{") and ('"' in bare or bare.count("{") > bare.count("}"))


def is_too_deep(record: str) -> bool:
    """Whether a record has more levels than the limit."""
    if record.count("{") + record.count("[") <= MAX_DEPTH:
        return False
    brackets = re.findall(r"[\[\]{}]", re.sub(_STRING, "", record))
    return max(accumulate(1 if bracket in "[{" else -1 for bracket in brackets), default=0) > MAX_DEPTH


def as_json_lines(texts: Iterable[str], path: str, records: str = "") -> Iterator[str]:
    """Rewrite the objects one to a line, their text otherwise as it was. `records` names the array that has them."""
    text, lines, size = _Text(texts, path), [], 0
    for _ in text.items() if text.peek() == "[" else iter(lambda: text.peek().strip("`"), ""):
        for record in _inside(text, records) if records else [text.record()]:
            lines.append(_LINE_BREAK.sub("", record) + "\n")
            if (size := size + len(record)) > 1 << 20:
                yield "".join(lines)
                lines, size = [], 0
    while text.peek() == "`":  # the fence of Markdown
        text.take("`")
    text.take("")
    yield "".join(lines)


def _inside(text: _Text, name: str) -> Iterator[str]:
    found = False
    for key in text.keys():  # noqa: SIM118
        if key == name:
            yield from (text.record() for _ in text.items())
        elif name.startswith(f"{key}.") and text.peek() == "{":
            yield from _inside(text, name[len(key) + 1 :])
        else:
            text.value()
            continue
        found = True
    if not found:
        raise InputError(f"{text.path} has an object with no member {name!r}. Check --option records")


class _Text:
    """JSON in chunks. Containers can be stepped through, so only one value at a time need fit in memory."""

    def __init__(self, texts: Iterable[str], path: str) -> None:
        self._texts, self.path = iter(texts), path
        self.buffer, self.at, self._count = "", 0, 0

    def peek(self) -> str:
        """The next character that is no space; empty at the end."""
        while (at := _skip_space(self.buffer, self.at)) == len(self.buffer):
            self.at = at
            if not self._more():
                return ""
        self.at = at
        return self.buffer[at]

    def take(self, character: str) -> None:
        self._expect(character)
        self.at += 1

    def items(self, brackets: str = "[]") -> Iterator[None]:
        """Stop before each item of a container, for the caller to read it."""
        self.take(brackets[0])
        first = True
        while self.peek() != brackets[1]:
            if not first:
                self.take(",")
            first = False
            yield
        self.take(brackets[1])

    def keys(self) -> Iterator[str]:
        for _ in self.items("{}"):
            self._expect('"')
            key = json.loads(self.value())
            self.take(":")
            yield key

    def record(self) -> str:
        self._expect("{")
        text = self.value()
        self._count += 1
        return text

    def value(self) -> str:
        self.peek()
        while True:
            try:
                end, reason = DECODER.raw_decode(self.buffer, self.at)[1], ""
            except json.JSONDecodeError as error:
                end, reason = -1, error.msg.lower().removesuffix(" at")
            except RecursionError:
                raise InputError(self.path + TOO_DEEP) from None
            if reason and len(self.buffer) - self.at > MAX_RECORD_BYTES:
                raise self._malformed(
                    f"{reason}, or an object is over the {MAX_RECORD_BYTES >> 20} MiB limit "
                    "(if an array in it holds the rows, name that with --option records=NAME)"
                )
            may_go_on = reason or len(self.buffer) - end < 3  # as a number does after 1, 1. or 1e+
            if not (may_go_on and self._more()):
                if reason:
                    raise self._malformed(reason)
                text, self.at = self.buffer[self.at : end], end
                return text

    def _expect(self, character: str) -> None:
        if (found := self.peek()) != character:
            rest = self.buffer[self.at : self.at + 20]
            raise self._malformed(f"unexpected {rest!r}" if found else "an array or object never closes")

    def _more(self) -> bool:
        """Double what is unread, which keeps a long value from being parsed over and over."""
        parts = [self.buffer[self.at :]]
        size = before = len(parts[0])
        while size <= 2 * before and (text := next(self._texts, None)) is not None:
            parts.append(text)
            size += len(text)
        if size > before:
            self.buffer, self.at = "".join(parts), 0
        return size > before

    def _malformed(self, reason: str) -> InputError:
        return InputError(
            f"{self.path} is not valid as JSON objects after record {self._count:,}: {reason}. "
            "Repair it, or read its lines with --format text"
        )


def members(record: str) -> dict[str, str]:
    """Each key of a valid object with the text of its member, `"key": value`, as written."""
    found, at = {}, record.index("{") + 1
    while record[(at := _skip_space(record, at))] == '"':
        key, colon = DECODER.raw_decode(record, at)
        end = DECODER.raw_decode(record, _skip_space(record, _skip_space(record, colon) + 1))[1]
        found[key] = record[at:end]
        at = _skip_space(record, end)
        at += record[at] == ","
    return found


def cut_down(record: str, names: Sequence[str]) -> str:
    """A valid object with only these members, in this order. A name with dots may be that of a nested one."""
    found, kept = members(record), []
    found = dict(zip(spelt_as(list(found), names), found.values(), strict=True))
    for name in names:
        if name in found:
            kept.append(found[name])
        elif value := _nested(found, name):
            kept.append(f"{json.dumps(name, ensure_ascii=False)}:{value}")
    return "{" + ",".join(kept) + "}"


def with_member(record: str, name: str, value: str) -> str:
    """A valid object in which a member has the value that is written so. One that is absent may stay so for null."""
    found = members(record)
    found = dict(zip(spelt_as(list(found), [name]), found.values(), strict=True))
    if name in found or value != "null":
        found[name] = f"{json.dumps(name, ensure_ascii=False)}:{value}"
    return "{" + ",".join(found.values()) + "}"


def value_in(member: str) -> str:
    """The value of `"key": value` as written."""
    return member[DECODER.raw_decode(member)[1] :].lstrip(" \t:")


def _nested(found: dict[str, str], name: str) -> str:
    """The value that a name with dots leads to among some members. It is empty if there is none."""
    if name in found:
        return value_in(found[name])
    outer = (key for key in sorted(found, key=len, reverse=True) if name.startswith(f"{key}."))
    objects = ((key, value) for key in outer if (value := value_in(found[key])).startswith("{"))
    return next(filter(None, (_nested(members(value), name[len(key) + 1 :]) for key, value in objects)), "")


def _skip_space(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at
