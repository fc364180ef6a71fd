"""The command line. Every default is None, so that a job file can fill what the flags leave unset."""

from __future__ import annotations

import argparse
import re
from fractions import Fraction
from typing import Any, NoReturn

from reservoir_spark.core.sql import both
from reservoir_spark.errors import UsageError
from reservoir_spark.version import __version__

_EXAMPLES = {
    "sample": """\
  reservoir-spark sample events.csv -k 10                    print 10 rows
  reservoir-spark sample logs/ -k 1e5 -o sample.parquet      write one file
  reservoir-spark sample sales/ -k 500 --by region -o out    write a folder, with every region in it""",
    "split": """\
  reservoir-spark split data/ --into train=8000,test=2000 -o out
  reservoir-spark split data/ --into train=0.8,test=0.2 --key user_id --stable -o out
  reservoir-spark split visits.csv --folds 5 --key patient --by outcome -o folds""",
    "subset": """\
  reservoir-spark subset --config conf/subset.toml -k 1000 --seed 1 -o dev
  reservoir-spark subset --config conf/subset.toml -k 1000 --key customer_id --seed 1 -o dev --mode overwrite
  reservoir-spark subset --config conf/subset.toml --fraction 0.01 --max-rows 1000000 --explain""",
    "update": """\
  reservoir-spark update hdfs:///events -k 100000 -o hdfs:///samples/events
  reservoir-spark update events -k 100 --by label --allocation each -o labels
  reservoir-spark update events -k 1000 --follow --where "date >= '2026-01-01'" -o recent""",
    "merge": """\
  reservoir-spark merge samples/2026-01-0[1-7] -o samples/week
  reservoir-spark merge 'samples/*' -k 1000 -o all.parquet
  reservoir-spark merge 'samples/*' -k 10""",
    "report": """\
  reservoir-spark report out -o report.html
  reservoir-spark report out -o report.html --compare    beside the true figures
  reservoir-spark report folds -o folds.html             a split's parts side by side""",
}
_SUMMARIES = {
    "sample": "draw exactly k rows, every subset equally likely",
    "split": "split the rows into parts that do not overlap, such as train and test",
    "subset": "sample one table, and take the rows of other tables that make them all join",
    "update": "bring a saved sample up to date, reading only what has changed",
    "merge": "join saved samples into one, without reading their sources",
    "report": "write a web page of estimates with error bars, or of a split's parts side by side",
}
_HEADINGS = ("choosing rows", "reading", "writing", "running")
_DRAWING = ("sample", "split", "subset", "update")
# A command still takes the flags that it cannot use, to say why not.
_REFUSED = {
    "update": ("--fraction", "--min-per-group", "--replace", "--repeat", "--key", "--stable", "--exclude"),
    "subset": ("--replace", "--repeat", "--shuffle"),
}
_COMMON = {"inputs", "-k", "-o", "--into", "--folds", "--fraction", "--seed", "--by", "--key", "--weight", "--where"}
_COMMON |= {"--columns", "--shuffle", "--mode", "--follow", "--compare", "--root", "--max-rows", "-q"}
_SWITCH: dict[str, Any] = {"action": "store_true", "default": None}
_PAIRS: dict[str, Any] = {"action": "append", "metavar": "KEY=VALUE"}


class _OneValue(argparse.Action):
    """A flag that takes one value. Several conditions are joined by AND, and any other second value is refused."""

    def __call__(
        self, parser: argparse.ArgumentParser, given: argparse.Namespace, value: object, flag: str | None = None
    ) -> None:
        earlier = getattr(given, self.dest, None)
        if flag and earlier not in (None, value):
            if self.dest != "where":
                fix = "Give it once, with commas between the values" if "," in str(self.metavar) else "Give it once"
                raise UsageError(f"{flag} is given twice, with different values. {fix}")
            value = both(earlier, str(value))
        setattr(given, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, _OneValue)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See {self.prog} --help")


class _Flags:
    """The flags of a command under one heading of its help. The common ones go above all headings."""

    def __init__(self, command: argparse.ArgumentParser, name: str, heading: str) -> None:
        self._command, self._name, self._group = command, name, command.add_argument_group(heading)

    def add(self, *flags: str, **keywords: Any) -> None:
        """Add a flag, with the arguments of `add_argument`."""
        if flags[0] in _REFUSED.get(self._name, ()):
            keywords["help"] = argparse.SUPPRESS
        is_common = flags[0] in _COMMON or (self._name, flags[0]) == ("subset", "--config")
        (self._command if is_common else self._group).add_argument(*flags, **keywords)


def count(text: str) -> int:
    """A whole number, which may be written as 1e6."""
    number = Fraction(text) if re.fullmatch(r"\d+(\.\d+)?[eE]\+?\d\d?", text) else Fraction(int(text))
    if number.denominator != 1:
        raise ValueError(text)
    return int(number)


def build_parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The top-level parser, and that of each command."""
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = _Parser(
        prog="reservoir-spark",
        usage="%(prog)s COMMAND ...",
        description=f"Draw exactly k rows from data of unknown size, with equal chances.\n\n{_EXAMPLES['sample']}",
        epilog="reservoir-spark COMMAND --help lists the flags of a command.",
        **style,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", prog=parser.prog)
    commands: dict[str, argparse.ArgumentParser] = {}
    for name, summary in _SUMMARIES.items():
        inputs = {"subset": "--config JOB.toml", "merge": "SAMPLE...", "report": "SAMPLE"}.get(name, "INPUT...")
        texts: dict[str, Any] = {
            "usage": f"%(prog)s {inputs} [flags]",
            "description": f"{summary}\n\n{_EXAMPLES[name]}",
        }
        command = commands[name] = subparsers.add_parser(name, help=summary, **texts, **style)
        design, reading, writing, running = (_Flags(command, name, heading) for heading in _HEADINGS)
        _add_inputs(reading, name)
        _add_sizes(design, name)
        _add_writing(writing, name)
        if name in _DRAWING:
            _add_design(design, name)
        if name in ("sample", "split", "update"):
            _add_reading(reading, name)
        _add_running(running, name)
    return parser, commands


def table_parser() -> argparse.ArgumentParser:
    """The keys that one table of a subset has in a job file, as flags."""
    parser = _Parser(prog="reservoir-spark sample that say how to read, and also input and whole", add_help=False)
    parser.add_argument("inputs", nargs="*")
    parser.add_argument("--whole", **_SWITCH)
    _add_reading(_Flags(parser, "subset", "reading"), "subset")
    return parser


def _add_inputs(flags: _Flags, name: str) -> None:
    add = flags.add
    if name in ("merge", "report"):
        add("inputs", nargs="*", metavar="SAMPLE", help="a folder that another command has written")
    elif name == "subset":
        add("--root", metavar="TABLE", help="the table to sample. The tables and their links come from --config")
        add("--where", metavar="SQL", help="draw the roots only among the rows that meet this condition")
        add(
            "--max-rows",
            type=count,
            metavar="N",
            help="fail, and write nothing, once the tables together have over N rows",
        )
    else:
        add(
            "inputs",
            nargs="*",
            metavar="INPUT",
            help="a file, a folder, a glob or a URL. A pipe needs none, or -. For a table's name, add --format table",
        )
        add(
            "--source",
            action="append",
            metavar="NAME=PATH",
            help="an input with a name, which its rows get in the column source. Repeat it for a shuffled mixture",
        )


def _add_sizes(flags: _Flags, name: str) -> None:
    add = flags.add
    if name == "report":
        add("--compare", **_SWITCH, help="read the whole source, and show the true figures beside the estimates")
        add("--key", metavar="A,B", help="for a split, count the values of these columns that its parts share")
        return
    if name == "split":
        add(
            "--into",
            metavar="NAME=SIZE,...",
            help="the names and sizes of the parts, all as counts or all as fractions such as 0.8 or 1/3",
        )
        add(
            "--folds",
            type=count,
            metavar="N",
            help="make N equal parts, named fold0, fold1 and so on, in place of --into",
        )
    else:
        add(
            "-k",
            type=count,
            metavar="N",
            help="the number of rows to take" + (" (default: as many as stay exact)" if name == "merge" else ""),
        )
        add("--require-full", **_SWITCH, help="fail, and write nothing, if k, a quota or the budget is not reached")
    add(
        "--seed",
        type=count,
        metavar="S",
        help="the same seed gives the same rows again (default: a random seed, which is recorded)",
    )


def _add_writing(flags: _Flags, name: str) -> None:
    add = flags.add
    file_or_folder = "a file such as s.csv.gz, or a folder, which gets a manifest (default, or -: print the rows)"
    places = {"report": "the page to write", "sample": file_or_folder, "merge": file_or_folder}
    add("-o", "--output", metavar="OUT", help=places.get(name, "the folder to write"))
    if name == "report":
        return
    table = "write a table in a catalog, in place of a folder" + (
        ". Each part becomes the table NAME_PART" if name == "split" else ""
    )
    if name != "subset":
        add(
            "--output-table",
            metavar="NAME",
            help="also keep a copy of the sample in this table" if name == "update" else table,
        )
    formats = "parquet, orc, avro, arrow, csv, tsv, json or text (default: that of OUT's extension, or the input's)"
    tables = "delta or iceberg" if name == "update" else "delta, iceberg, parquet or orc"
    formats += "" if name == "subset" else f". For a table, give {tables} (default: the catalog's own)"
    add("--output-format", metavar="F", help=formats)
    add("--shards", type=count, metavar="N", help="write N part files, whose numbers of rows differ by at most one")
    compressing = (
        "how to compress (default: as OUT's extension says, or Snappy for Parquet and ORC, and none for the others)"
    )
    add("--compression", choices=("gzip", "zstd", "none"), help=compressing)
    add(
        "--escape-formulas",
        **_SWITCH,
        help="in CSV and TSV, put ' before text such as =1+1, so that a spreadsheet does not run it",
    )
    if name == "update":
        add(
            "--follow",
            **_SWITCH,
            help="also drop the rows of files that were removed or rewritten. For a table, this is always done",
        )
        add("--rebuild", **_SWITCH, help="discard the saved sample, and sample all the input again")
    else:
        add("--mode", choices=("error", "overwrite", "ignore"), help="what to do if OUT exists (default: error)")


def _add_design(flags: _Flags, name: str) -> None:
    add = flags.add
    each = " (needs --allocation each or --quota)" if name == "update" else ""
    add(
        "--by",
        metavar="A,B",
        help=f"sample each group by itself. Rows with the same values in these columns are a group{each}",
    )
    if name != "split":
        rates = ". With --by, each group can have its own rate, as in 'fraud=1,*=0.01'"
        add("--fraction", metavar="F", help=f"take exactly round(F x N) rows, in place of -k{rates}")
        shared = (
            "take k rows from each group" if each else "share k among the groups (default), or take k rows from each"
        )
        add("--allocation", choices=("proportional", "each"), metavar="each" if each else None, help=shared)
        add("--min-per-group", type=count, metavar="N", help="give each group at least N rows")
        add(
            "--quota",
            metavar="GROUP=N,...",
            help="take N rows of each named group. If you also give a size or a budget, give shares that add up to 1",
        )
        add("--budget", metavar="COL=AMOUNT", help="take rows in random order until this column adds up to the amount")
        add("--weight", metavar="COL", help="make each row's chance proportional to this column")
        add("--replace", **_SWITCH, help="let a row be drawn more than once, so that k may exceed the number of rows")
        add("--repeat", **_SWITCH, help="take a group that is too small whole as often as it fits, and sample the rest")
    add(
        "--key",
        metavar="A,B",
        help="take whole entities, such as users: all the rows that have the same values in these columns",
    )
    if name in ("split", "update"):
        add(
            "--stable",
            **_SWITCH,
            help="keep each key in the same part as the data grows. The sizes are then approximate",
        )
    if name == "split":
        add(
            "--after",
            metavar="SPLIT",
            help="with --stable, move as few keys as possible from their parts in this earlier split",
        )
    excluded = "leave out the rows of this saved sample, or with --key its entities. May be repeated"
    add("--exclude", action="append", metavar="EARLIER", help=excluded)
    add("--add-weight", metavar="NAME", help="add a column that says how many input rows each row stands for")
    add("--shuffle", **_SWITCH, help="put the rows in random order, not in input order")


def _add_reading(flags: _Flags, name: str) -> None:
    add = flags.add
    add(
        "--format",
        metavar="F",
        help="parquet, orc, avro, arrow, csv, tsv, json, text, delta, iceberg or table (default: detect)",
    )
    add(
        "--option",
        **_PAIRS,
        help="an option for reading, such as sep=';', encoding=gbk or header=false. May be repeated",
    )
    add("--schema", metavar="DDL", help="give types to columns of CSV or JSON, as in 'id BIGINT, day DATE'")
    add("--infer-types", **_SWITCH, help="give a type to each CSV column that would lose nothing by it")
    add("--skip-rows", type=count, metavar="N", help="skip N lines above the header")
    add(
        "--skip-below-header",
        type=count,
        metavar="N",
        help="skip N lines below the header, such as units. 0 keeps a row that looks like those",
    )
    add(
        "--skip-footer",
        type=count,
        metavar="N",
        help="skip the last N rows of each file, such as a total. 0 keeps a row that looks like one",
    )
    add(
        "--reader",
        choices=("auto", "spark"),
        help="spark uses Spark's own reader, which is slower, and chooses other rows for a seed",
    )
    add(
        "--where", metavar="SQL", help="sample only the rows that meet this condition. If it is repeated, all must hold"
    )
    estimate = "with --where, stop once k rows match. The sample is still uniform, but N is only an estimate"
    add("--estimate-population", **_SWITCH, help=estimate if name == "sample" else argparse.SUPPRESS)
    add(
        "--derive",
        action="append",
        metavar="NAME=SQL",
        help="add a column or replace one, as in 'decade=floor(age / 10)'. Other flags can name it. May be repeated",
    )
    add("--columns", metavar="A,B", help="keep only these columns")
    masking = "replace each text in these columns by a keyed hash. The key is RESERVOIR_SPARK_MASK_KEY, or else random"
    add("--mask", metavar="A,B", help=argparse.SUPPRESS if name == "update" else masking)
    add("--index", metavar="DIR", help="keep the files' counts in this folder, so that later draws read less")
    add("--skip-open-files", **_SWITCH, help="leave HDFS files that are still being written for a later run")


def _add_running(flags: _Flags, name: str) -> None:
    add = flags.add
    add("--config", metavar="JOB.toml", help="read settings from this job file. A flag overrides the file")
    add("--set", **_PAIRS, help="a value for ${KEY} in the job file")
    add("--master", metavar="URL", help="the Spark master (default: local, or that of spark-submit)")
    add(
        "--remote",
        metavar="sc://HOST",
        help="use this Spark Connect server. An input with no / in it is then a table's name",
    )
    add("--staging", metavar="DIR", help="with --remote, a folder for temporary rows, if the server cannot cache them")
    add("--conf", **_PAIRS, help="a setting for Spark. May be repeated")
    if name in _DRAWING:
        add("--explain", **_SWITCH, help="say which engine would run and what it would read, and then stop")
    if name != "report":
        add("--json", **_SWITCH, help="print the summary, or the plan of --explain, as JSON. The summary needs -o")
    add("-q", "--quiet", **_SWITCH, help="show no progress and no summary, but only notes and errors")
    add("--verbose", **_SWITCH, help="show Spark's log and full traces")
