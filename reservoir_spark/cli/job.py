"""What the user asked for: flags over the job file, validated before anything starts."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from reservoir_spark.cli.arguments import build_parser, count
from reservoir_spark.cli.jobfile import PAIRS, pairs, read_job
from reservoir_spark.cli.streams import has_piped_input
from reservoir_spark.core.checks import whole_number
from reservoir_spark.core.design import AFTER_NEEDS_STABLE, STABLE_IS_NOT_UPDATED, Design
from reservoir_spark.core.seeds import resolve_seed
from reservoir_spark.core.sql import name_parts
from reservoir_spark.errors import UsageError
from reservoir_spark.formats.settings import (
    FILE_FORMATS,
    OUTPUT_TABLE_FORMATS,
    TEXT_FORMATS,
    ReadSettings,
    WriteSettings,
    format_name,
)
from reservoir_spark.runtime.failures import remember_secrets

if TYPE_CHECKING:
    from reservoir_spark.core.deal import Parts
    from reservoir_spark.subsets.linked_tables import LinkedTables

_SIZES = {"k", "fraction", "budget", "into", "folds"}


@dataclass(frozen=True)
class Job:
    """One run of one command. For merge and report, `design` and `reading` are unused."""

    command: str
    inputs: list[str]
    design: Design
    reading: ReadSettings
    parts: Parts | None
    seed: int
    conf: dict[str, str]
    k: int | None = None
    given_seed: int | None = None
    after: str | None = None
    exclude: Sequence[str] = ()
    output: str | None = None
    output_table: str | None = None
    writing: WriteSettings = field(default_factory=WriteSettings)
    table_format: str | None = None
    mode: str = "error"
    master: str | None = None
    remote: str | None = None
    staging: str | None = None
    require_full: bool = False
    follow: bool = False
    rebuild: bool = False
    compare: bool = False
    explain: bool = False
    json: bool = False
    quiet: bool = False
    verbose: bool = False
    linked: LinkedTables | None = None

    @property
    def readings(self) -> list[ReadSettings]:
        """The settings of each input. Only a subset has more than one."""
        return [self.reading, *(table.settings for table in (self.linked.tables.values() if self.linked else ()))]

    @property
    def names_table(self) -> bool:
        """Whether an input is the name of a table in a catalog."""
        return any(reading.format == "table" for reading in self.readings)


def parse_job(argv: Sequence[str]) -> Job:
    """Read the command line and the job file that it names."""
    parser, commands = build_parser()
    if not argv or argv[0] not in commands:
        parser.parse_args(argv)  # prints the help or the version, or fails
    name = argv[0]
    flags = {
        key: value
        for key, value in vars(commands[name].parse_intermixed_args(argv[1:])).items()
        if value not in (None, [])
    }
    tables = {key: pairs(flags.pop(key, []), f"--{key}") for key in PAIRS}
    if tables["set"] and "config" not in flags:
        raise UsageError("--set fills parameters of a job file; give one with --config")
    filed = read_job(flags.pop("config"), commands[name], tables["set"]) if "config" in flags else {}
    if _SIZES & flags.keys():  # a size on the command line replaces any kind in the file
        filed = {key: value for key, value in filed.items() if key not in _SIZES}
    if tables["source"] or "inputs" in flags:  # likewise an input
        filed = {key: value for key, value in filed.items() if key != ("inputs" if tables["source"] else "source")}
    given = filed | flags | {key: filed.get(key, {}) | tables[key] for key in PAIRS if key != "set"}
    if name != "update" and len(outputs := {"output", "output_table"} & flags.keys()) == 1:  # likewise an output
        given = {key: value for key, value in given.items() if key not in {"output", "output_table"} - outputs}
    return _validated(name, _with_lists(given))


def _with_lists(given: dict[str, Any]) -> dict[str, Any]:
    """Settings in which names of columns with commas between have become lists."""
    texts = {key: given[key] for key in ("by", "key", "columns", "mask") if isinstance(given.get(key), str)}
    return given | {key: next(csv.reader([text], skipinitialspace=True)) for key, text in texts.items()}


def _validated(name: str, given: dict[str, Any]) -> Job:
    from reservoir_spark.core.deal import Parts  # and with it NumPy, which --help does without

    if name == "subset":
        given["linked"] = _linked_tables(given)
        given["inputs"] = [path for table in given["linked"].tables.values() for path in table.data]
    if sources := given.get("source"):
        if given.get("inputs"):
            raise UsageError(f"with --source, every input needs a name. Give --source NAME={given['inputs'][0]}")
        given |= {"inputs": list(sources.values()), "sources": tuple(sources), "shuffle": True}
    conf = {key: str(value).lower() if isinstance(value, bool) else str(value) for key, value in given["conf"].items()}
    remember_secrets(conf.items())
    if not given.get("inputs") and name in ("sample", "split") and has_piped_input():
        given["inputs"] = ["-"]
    if not given.get("inputs") or (name == "report" and len(given["inputs"]) > 1):
        raise UsageError(f"name {'one sample' if name == 'report' else 'the input'}. See reservoir-spark {name} --help")
    _check_output(name, given)
    if "remote" in given:
        _check_remote(given)
    if "-" in given["inputs"] and (len(given["inputs"]) > 1 or sources or name not in ("sample", "split")):
        raise UsageError("a pipe (-) works only with sample or split, and must be the only input")
    if "-" in given["inputs"] and "index" in given:
        raise UsageError("a pipe cannot be read again, so an index is of no use. Leave out --index")
    if "k" in given:
        whole_number(given["k"], "k")
    if name == "update" and given.get("stable"):
        raise UsageError(STABLE_IS_NOT_UPDATED)
    if name == "update" and given.get("exclude"):
        raise UsageError("update keeps a sample of all its input, so it takes no --exclude. Use sample for each batch")
    rules = _among(Design, given)
    rules |= {key: _amounts(given[key], f"--{key}") for key in ("quota", "budget") if key in given}
    if isinstance(fraction := given.get("fraction"), str | dict):
        has_names = isinstance(fraction, dict) or "=" in fraction
        rules["fraction"] = _amounts(fraction, "--fraction") if has_names else _number(str(fraction))
    design = Design.of(rules.pop("k", None if name in ("sample", "subset", "update") else 0), rules)
    sizes = _amounts(given["into"], "--into") if "into" in given else None
    parts = Parts.into_or_folds(sizes, given.get("folds")) if name == "split" else None
    reading = _reading(given)
    worked_out: dict[str, Any] = {"command": name, "reading": reading, "parts": parts, "conf": conf}
    worked_out |= {"design": parts.whole(design) if parts else design}
    worked_out["seed"] = resolve_seed(given.get("seed"), fixed=design.stable)
    layout = given.get("escape_formulas", False), given.get("shards"), given.get("compression")
    writing = WriteSettings(given.get("output_format"), *layout)
    is_new = "output" in given and name not in ("update", "report")  # an update keeps the format of its sample
    worked_out["writing"] = writing.for_output(given["output"]) if is_new else writing
    worked_out["given_seed"] = given.get("seed")
    if "after" in given and not design.stable:
        raise UsageError(AFTER_NEEDS_STABLE)
    return Job(**_among(Job, given) | worked_out)


def _among(kind: Any, given: dict[str, Any]) -> dict[str, Any]:
    """The settings that are fields of a dataclass."""
    return {one.name: given[one.name] for one in fields(kind) if one.name in given}


def _reading(given: dict[str, Any]) -> ReadSettings:
    """How an input is to be read. With --remote, one with no slash in it is a table's name, as is db.events."""
    are_names = not any(re.search(r"[/\\]|^-$", re.sub("`[^`]*`", "", name)) for name in given["inputs"])
    default = {"format": "table"} if "remote" in given and are_names else {}
    return ReadSettings.of(default | _among(ReadSettings, given) | {"options": given.get("option")})


def _linked_tables(given: dict[str, Any]) -> LinkedTables:
    from reservoir_spark.subsets.linked_tables import GivenTable, LinkedTables, naming

    tables, remote = {}, {"remote": given["remote"]} if "remote" in given else {}
    for name, table in given.get("tables", {}).items():
        with naming(name):
            tables[name] = GivenTable(table["inputs"], _reading(_with_lists(table) | remote), table.get("whole", False))
    return LinkedTables.of(tables, given.get("root"), given.get("links", []), given.get("where"), given.get("max_rows"))


def _check_output(name: str, given: dict[str, Any]) -> None:
    can_print = name in ("sample", "merge")
    if given.get("output") == "-":
        if not can_print:
            raise UsageError(f"{name} cannot print what it writes, so give -o a path in place of -")
        del given["output"]
    outputs = {"output", "output_table"} & given.keys()
    if name == "update" and outputs == {"output_table"}:
        raise UsageError("update needs a folder for its sample, and --output-table only gets a copy. So add -o")
    if name != "update" and len(outputs) > 1:
        raise UsageError("give either -o or --output-table, not both")
    needs_output = name == "update" if given.get("explain") else not can_print or given.get("json")
    if not outputs and needs_output:
        raise UsageError(f"{'--json' if can_print else name} needs an output: add -o")
    for flag in (flag for flag in ("shards", "compression") if flag in given and "output" not in given):
        raise UsageError(f"--{flag} is for files, so add -o")
    if "output_table" in given:
        name_parts(given["output_table"])
    if "output_format" in given:
        known = (FILE_FORMATS if outputs != {"output_table"} else ()) + (
            OUTPUT_TABLE_FORMATS if "output_table" in given else ()
        )
        format = format_name(given.pop("output_format"), tuple(dict.fromkeys(known)), "--output-format")
        given["output_format" if format in FILE_FORMATS and outputs != {"output_table"} else "table_format"] = format
        if not outputs and format not in TEXT_FORMATS:
            raise UsageError(f"{format} cannot be printed: add -o")


def _check_remote(given: dict[str, Any]) -> None:
    remember_secrets(re.findall(r";([^;=]+)=([^;]*)", given["remote"]))
    if not given["remote"].startswith("sc://") or "master" in given:
        raise UsageError("--remote needs an address such as sc://HOST:PORT, and cannot go with --master")


def _amounts(given: str | dict[str, Any], flag: str) -> dict[str, Any]:
    """NAME=NUMBER pairs between commas, or a table. A name may be in double quotes, or be a group's label."""
    if isinstance(given, str):
        found = re.findall(r'\s*(\[.*?\]|"(?:[^"]|"")*"|[^,]*?)\s*=([^=,]*)(?:,|$)|(.)', given, re.S)
        if not found or any(stray for _, _, stray in found):
            raise UsageError(f'{flag} takes NAME=NUMBER, with commas between. A name with a comma goes in "quotes"')
        given = {name[1:-1].replace('""', '"') if re.fullmatch('".*"', name, re.S) else name: n for name, n, _ in found}
        if len(given) < len(found):
            raise UsageError(f"{flag} has a name twice")
    return {name: _number(value) if isinstance(value, str) else value for name, value in given.items()}


def _number(text: str) -> Any:
    """Parse a number, such as 5, 1e6, 0.8 or 1/3. Other text comes back unchanged, for the check that names it."""
    kinds: tuple[Callable[[str], float], ...] = (count, float, lambda ratio: float(Fraction(ratio)))
    for kind in kinds:
        with suppress(ValueError, ZeroDivisionError):
            return kind(text.strip())
    return text
