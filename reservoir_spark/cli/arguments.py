"""The command line. Every default is None, so that a job file can fill what the flags leave unset."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

from reservoir_spark.errors import UsageError
from reservoir_spark.version import __version__

_EXAMPLES = {
    "sample": """\
  reservoir-spark sample events.csv -k 10                    print 10 rows
  reservoir-spark sample s3a://logs/2026 -k 100000 -o out    write a sample and its manifest
  reservoir-spark sample sales/ -k 500 --by region --add-weight w -o out
  reservoir-spark sample docs/ --budget tokens=1e9 --by source --quota web=0.7,code=0.3 -o out
  reservoir-spark sample db.events --format table -k 1000 --output-table db.events_sample
  reservoir-spark sample --config conf/sample.toml --set date=2026-01-31
  zcat big.log.gz | reservoir-spark sample - -k 10           lines from a pipe, with no JVM""",
    "split": """\
  reservoir-spark split data/ --into train=8000,test=2000 -o out
  reservoir-spark split data/ --into train=0.8,test=0.2 --key user_id --stable -o out""",
    "subset": """\
  reservoir-spark subset --config conf/subset.toml -k 1000 --seed 1 -o dev
  reservoir-spark subset --config conf/subset.toml --fraction 0.01 --max-rows 1000000 --explain""",
    "update": """\
  reservoir-spark update hdfs:///events -k 100000 -o hdfs:///samples/events
  reservoir-spark update events -k 1000 --follow --where "date >= '2026-01-01'" -o recent""",
    "merge": "  reservoir-spark merge samples/2026-01-0[1-7] -o samples/week",
    "report": "  reservoir-spark report out -o report.html --compare",
}
_SUMMARIES = {
    "sample": "draw exactly k rows, every subset equally likely",
    "split": "draw disjoint parts, of exact sizes or stable as the data grows",
    "subset": "sample one table, and take the rows of other tables that make them all join",
    "update": "bring a saved sample up to date, reading only what has changed",
    "merge": "join saved samples without touching their sources",
    "report": "write an HTML page of estimates with error bars",
}
_DRAWING = ("sample", "split", "subset", "update")
# A command still takes the flags that it cannot use, to say why not.
_REFUSED = {
    "update": ("--fraction", "--min-per-group", "--replace", "--key", "--stable", "--exclude"),
    "subset": ("--replace", "--shuffle"),
}
_SWITCH: dict[str, Any] = {"action": "store_true", "default": None}
_PAIRS: dict[str, Any] = {"action": "append", "metavar": "KEY=VALUE"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See {self.prog} --help")


def build_parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The top-level parser, and that of each command."""
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = _Parser(
        prog="reservoir-spark",
        description="Exactly k rows, exactly uniform, from data of unknown size.",
        epilog="examples:\n" + "\n".join(_EXAMPLES.values()),
        **style,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands: dict[str, argparse.ArgumentParser] = {}
    for name, summary in _SUMMARIES.items():
        epilog = f"examples:\n{_EXAMPLES[name]}"
        command = commands[name] = subparsers.add_parser(
            name, help=summary, description=summary, epilog=epilog, **style
        )
        _add_main(command, name)
        if name in _DRAWING:
            _add_design(command.add_argument_group("design"), name)
        if name in ("sample", "split", "update"):
            _add_reading(command.add_argument_group("reading"), name)
        _add_running(command.add_argument_group("running"), name)
    return parser, commands


def table_parser() -> argparse.ArgumentParser:
    """The keys that one table of a subset has in a job file, as flags."""
    parser = _Parser(prog="reservoir-spark sample for reading, and input and whole", add_help=False)
    parser.add_argument("inputs", nargs="*")
    parser.add_argument("--whole", **_SWITCH)
    _add_reading(parser.add_argument_group("reading"), "subset")
    return parser


def _add_main(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument
    if name in ("merge", "report"):
        add("inputs", nargs="*", metavar="SAMPLE", help="a folder written by sample, update or merge")
    elif name == "subset":
        add("--root", metavar="TABLE", help="the table to sample; the tables and their links are in the job file")
        add("--where", metavar="SQL", help="draw the roots only among the rows that meet this condition")
        add("--max-rows", type=int, metavar="N", help="fail, before publishing, once all tables have over N rows")
    else:
        add(
            "inputs",
            nargs="*",
            metavar="INPUT",
            help="a file, folder or glob on a disk or any store, a URL, - for a pipe, or a name with --format table",
        )
    place = "the page to write" if name == "report" else "the folder to write"
    add("-o", "--output", metavar="OUT", help=f"{place} (default: print the rows)" if name == "sample" else place)
    if name == "report":
        add("--compare", **_SWITCH, help="read the source once and draw the true figures over the sample's")
        return
    table = "publish a catalog table in place of a folder" + (
        ", one NAME_PART for each part" if name == "split" else ""
    )
    if name != "subset":
        add("--output-table", metavar="NAME", help="keep a copy in a catalog table" if name == "update" else table)
    if name == "split":
        add("--into", metavar="NAME=SIZE,...", help="the parts, all as counts or all as fractions")
    else:
        add(
            "-k",
            type=int,
            metavar="N",
            help="the number of rows" + (" (default: the most possible)" if name == "merge" else ""),
        )
        add("--require-full", **_SWITCH, help="fail, before publishing, if k, a quota or the budget is not reached")
    add("--seed", type=int, metavar="S", help="repeat a sample (default: draw a seed and record it)")
    formats = "parquet, orc, avro, arrow, csv, tsv, json or text (default: the input's)"
    tables = "delta or iceberg" if name == "update" else "delta, iceberg, parquet or orc"
    formats += "" if name == "subset" else f"; for a table {tables} (default: the catalog's own)"
    add("--output-format", metavar="F", help=formats)
    add("--escape-formulas", **_SWITCH, help="in CSV and TSV, put ' before text that a spreadsheet would run, as =1+1")
    if name == "update":
        add("--follow", **_SWITCH, help="keep up with files that are removed or rewritten; tables always do")
        add("--rebuild", **_SWITCH, help="forget the saved sample and read all the input")
    else:
        add("--mode", choices=("error", "overwrite", "ignore"), help="what to do if OUT exists (default: error)")


def _add_design(group: argparse._ArgumentGroup, name: str) -> None:
    def add(flag: str, **keywords: Any) -> None:
        if flag in _REFUSED.get(name, ()):
            keywords["help"] = argparse.SUPPRESS
        group.add_argument(flag, **keywords)

    each = " (needs --allocation each or --quota)" if name == "update" else ""
    add("--by", metavar="A,B", help=f"sample within each group of these columns{each}")
    if name != "split":
        rates = "; with --by, also a rate for each group, as in 'fraud=1,*=0.01'"
        add("--fraction", metavar="F", help=f"take exactly round(F x N) rows, in place of -k{rates}")
        shared = "take k from each group" if each else "share k among the groups, or take k from each"
        add("--allocation", choices=("proportional", "each"), metavar="each" if each else None, help=shared)
        add("--min-per-group", type=int, metavar="N", help="protect rare groups, within the same total")
        add("--quota", metavar="GROUP=N,...", help="rows of each named group; with -k or --budget, shares of 1")
        add("--budget", metavar="COL=AMOUNT", help="rows in random order until this column adds up to the amount")
        add("--weight", metavar="COL", help="draw in proportion to this column")
        add("--replace", **_SWITCH, help="make k independent draws; k may exceed N")
    add("--key", metavar="A,B", help="take whole entities, with all their rows")
    if name in ("split", "update"):
        add("--stable", **_SWITCH, help="keep each key in its part as the data grows; sizes are then approximate")
    if name == "split":
        add("--after", metavar="SPLIT", help="with --stable, keep as many keys as can be where this split has them")
    excluded = "leave out the rows of this saved sample, or with --key its entities; may be repeated"
    add("--exclude", action="append", metavar="EARLIER", help=excluded)
    add("--add-weight", metavar="NAME", help="add a column with the number of rows that each row stands for")
    add("--shuffle", **_SWITCH, help="put the rows in random order, not in input order")


def _add_reading(group: argparse._ArgumentGroup, name: str) -> None:
    add = group.add_argument
    add(
        "--format",
        metavar="F",
        help="parquet, orc, avro, arrow, csv, tsv, json, text, delta, iceberg or table (default: detect)",
    )
    add("--option", **_PAIRS, help="a reader option, such as sep=';', encoding=gbk or header=false")
    add("--schema", metavar="DDL", help="types for CSV or JSON, such as 'id BIGINT, day DATE'")
    add("--infer-types", **_SWITCH, help="give CSV columns types where nothing is lost")
    add("--skip-rows", type=int, metavar="N", help="lines to skip above the header")
    add("--skip-below-header", type=int, metavar="N", help="lines to skip below the header, such as a row of units")
    add("--skip-footer", type=int, metavar="N", help="rows to leave out at the end of each file, such as a total")
    add("--skip-repeated-headers", **_SWITCH, help="leave out rows that repeat the header, as after cat")
    add("--reader", choices=("auto", "spark"), help="spark turns the native readers off; the rows are the same")
    add("--where", metavar="SQL", help="sample only the rows that meet this condition")
    estimate = "with --where, read only until k rows match; the sample stays exact, and N is an estimate"
    add("--estimate-population", **_SWITCH, help=estimate if name == "sample" else argparse.SUPPRESS)
    add("--columns", metavar="A,B", help="keep only these columns")
    add("--index", metavar="DIR", help="keep what is counted in this folder, so that later draws read less")
    add("--skip-open-files", **_SWITCH, help="leave HDFS files that are still being written for a later run")


def _add_running(group: argparse._ArgumentGroup, name: str) -> None:
    add = group.add_argument
    add("--config", metavar="JOB.toml", help="read settings from a job file; flags win")
    add("--set", **_PAIRS, help="a value for ${KEY} in the job file")
    add("--master", metavar="URL", help="the Spark master (default: local, or that of spark-submit)")
    add("--remote", metavar="sc://HOST", help="use Spark Connect; an input with no / in it is then a table's name")
    add("--staging", metavar="DIR", help="with --remote, a folder for rows that must be held, if the server keeps none")
    add("--conf", **_PAIRS, help="a Spark setting")
    if name in _DRAWING:
        add("--explain", **_SWITCH, help="print the plan, and stop: the engine, the route and what would be read")
    if name != "report":
        add("--json", **_SWITCH, help="print the summary (with -o) or the plan as JSON on standard output")
    add("--verbose", **_SWITCH, help="show Spark's log and full traces")
