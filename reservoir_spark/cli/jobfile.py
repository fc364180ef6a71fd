"""TOML job files. Their keys are the flags' names, and `${name}` in a string is a parameter."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from reservoir_spark.cli.arguments import count, table_parser
from reservoir_spark.core.wording import suggestion
from reservoir_spark.errors import UsageError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_SYNONYMS = {"input": "inputs", "options": "option", "parameters": "set", "sources": "source"}
PAIRS = ("option", "conf", "set", "derive", "source")
_AMOUNTS = ("into", "quota", "budget", "fraction")  # each is a table, or the text that its flag takes
_TABLES = (*PAIRS, *_AMOUNTS)
_LISTS = ("inputs", "exclude", "by", "key", "columns", "mask")
_MOVE_UP = "move it above the first [section] if it is a setting of the job"
_PARAMETER = re.compile(r"\$\$(?=\{)|\$\{(\w+)\}")


def read_job(path: str, command: argparse.ArgumentParser, given: Mapping[str, str]) -> dict[str, Any]:
    """The settings in a file, checked against a command's flags. `given` are the values of `--set`."""
    try:
        with open(path, encoding="utf-8-sig") as file:
            document = tomllib.loads(file.read())
    except OSError as error:
        raise UsageError(f"cannot read the job file {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise UsageError(f"the job file {path} is not valid TOML in UTF-8: {error}") from None
    if empty := [name for name, value in given.items() if not value.strip()]:
        raise UsageError(f"--set {empty[0]} has no value. Check the variable that should hold it")
    flags = _flags_of(command)
    of_subset = {key: document.pop(key) for key in ("tables", "links") if key in document and "root" in flags}
    job = _by_flags(document, command, path)
    defaults = _checked(job.pop("set", {}), flags["set"], path)
    parameters = {name: str(value) for name, value in defaults.items()} | dict(given)
    used: set[str] = set()
    job = {name: _checked(_filled(value, parameters, used, path), flags[name], path) for name, value in job.items()}
    job |= _filled(of_subset, parameters, used, path)
    if "tables" in job:
        job["tables"] = _tables_of_subset(job["tables"], path)
    if unused := set(given) - used:
        raise UsageError(f"--set {min(unused)}: {path} has no ${{{min(unused)}}}")
    if unused := set(defaults) - used:
        raise UsageError(f"{path}: nothing uses the parameter {min(unused)!r}. Remove it, or {_MOVE_UP}")
    return job


def pairs(texts: Sequence[Any], flag: str) -> dict[str, str]:
    """A table from KEY=VALUE texts."""
    if not all(isinstance(text, str) and "=" in text[1:] for text in texts):
        raise UsageError(f"{flag} takes KEY=VALUE")
    table: dict[str, str] = {}
    for key, _, value in (text.partition("=") for text in texts):
        if table.setdefault(key.strip(), value) != value:
            raise UsageError(f"{flag} gives {key.strip()} two different values. Give it once")
    return table


def _flags_of(command: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    return {action.dest: action for action in command._actions if action.dest not in ("help", "config")}


def _by_flags(document: dict[str, Any], command: argparse.ArgumentParser, place: str) -> dict[str, Any]:
    """Settings under the names of a command's flags."""
    flags, job = _flags_of(command), {}
    for key, value in document.items():
        name = _flag_for(key)
        if name not in flags:
            hint = suggestion(name, list(flags), f"The keys are the flags of {command.prog}")
            raise UsageError(f"{place}: unknown key {key!r}. {hint}")
        if name in PAIRS and isinstance(value, list):  # as the flag is repeated
            job[name] = pairs(value, f"{place}: {key}")
        elif name in _TABLES and isinstance(value, dict):
            job[name] = _flat(value)
            _refuse_misplaced(name, job[name], flags, f"{place}: [{key}]")
        else:
            job[name] = value
    return job


def _refuse_misplaced(section: str, keys: Iterable[str], flags: Container[str], place: str) -> None:
    """Fail if a section holds a setting of the job. In TOML, every line below a section's heading belongs to it."""
    for key in keys:
        is_flag = _flag_for(key) in flags
        # Each of Spark's settings has a dot, and its readers have an option `mode` too.
        if (section == "conf" and "." not in key) or (section == "option" and is_flag and key != "mode"):
            raise UsageError(f"{place} has the key {key!r}, which does nothing there. Remove it, or {_MOVE_UP}")
        if section in ("derive", "source") and is_flag:
            raise UsageError(f'{place} has the key {key!r}. Write {section} = ["{key}=..."] for a name, or {_MOVE_UP}')


def _flag_for(key: str) -> str:
    return _SYNONYMS.get(key, key.replace("-", "_"))


def _tables_of_subset(tables: Any, path: str) -> dict[str, dict[str, Any]]:
    """Each table's settings. One that is only a path, or a list of them, is that table's input."""
    if not isinstance(tables, dict):
        raise UsageError(f'{path}: tables must be a section [tables], with lines such as orders = "lake/orders"')
    parser, checked = table_parser(), {}
    for name, given in tables.items():
        place = f"{path}: tables.{name}"
        settings = _by_flags(given if isinstance(given, dict) else {"input": given}, parser, place)
        checked[name] = {key: _checked(value, _flags_of(parser)[key], place) for key, value in settings.items()}
        if not checked[name].get("inputs"):
            raise UsageError(f"{place} has no input")
    return checked


def _flat(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A table with dotted names in place of nested tables, as which TOML reads an unquoted spark.driver.memory."""
    flat = {}
    for key, value in table.items():
        flat.update(_flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value})
    return flat


def _filled(value: Any, parameters: Mapping[str, str], used: set[str], path: str) -> Any:
    def fill(found: re.Match[str]) -> str:
        if found[1] is None:
            return "$"
        if found[1] not in parameters:
            raise UsageError(f"{path} needs a value for ${{{found[1]}}}. Give --set {found[1]}=VALUE")
        used.add(found[1])
        return parameters[found[1]]

    if isinstance(value, list):
        return [_filled(item, parameters, used, path) for item in value]
    if isinstance(value, dict):
        return {key: _filled(item, parameters, used, path) for key, item in value.items()}
    return _PARAMETER.sub(fill, value) if isinstance(value, str) else value


def _checked(value: Any, flag: argparse.Action, path: str) -> Any:
    name = flag.dest
    if name == "fraction":
        fits, kind = type(value) in (int, float, str, dict), "a number, or a table with a rate for each group"
    elif name in ("derive", "source"):
        fits, kind = (
            isinstance(value, dict) and all(isinstance(text, str) for text in value.values()),
            "a table of strings",
        )
    elif name in _TABLES:
        fits, kind = isinstance(value, dict) or (name in _AMOUNTS and isinstance(value, str)), "a table"
    elif name in _LISTS:
        items = value if isinstance(value, list) else [value]
        fits, kind = all(isinstance(item, str) for item in items), "a list of strings"
        value = items if name in ("inputs", "exclude") else value
    elif flag.nargs == 0:
        fits, kind = isinstance(value, bool), "true or false"
    elif flag.type is count:
        with suppress(ValueError):  # TOML reads 1e6 as a float, and a parameter is text
            value = count(str(value).removesuffix(".0"))
        fits, kind = type(value) is int, "a whole number"
    else:
        fits = isinstance(value, str) and (flag.choices is None or value in flag.choices)
        kind = f"one of {', '.join(flag.choices)}" if flag.choices else "a string"
    if not fits:
        raise UsageError(f"{path}: {name} must be {kind}")
    return value
