"""python -m tests.reference: write docs/reference.md from the parser and the docstrings."""

import argparse
import inspect

import reservoir_spark
from reservoir_spark.api import keywords, result
from reservoir_spark.cli.arguments import build_parser
from tests.helpers import ROOT

PAGE = ROOT / "docs/reference.md"
HEAD = """# Flags and functions

## Flags

In a [job file](scheduling.md#job-files-and-schedulers), a flag's name is a key.
`COMMAND --help` has what is particular to one command.

| Flag | Commands | Meaning |
| --- | --- | --- |"""
PYTHON = """
## Python

All are in `reservoir_spark`.
A keyword means what the flag of its name does.
The session may be left out of `open_sample`, `merge_samples` and `update`.

- `**reading`: {reading}.
- `**keywords`: those, and {design}.

| Name | Meaning |
| --- | --- |"""


def flags():
    """Each flag once, with its help in the first command that has it."""
    commands, found = build_parser()[1], {}
    for name, command in commands.items():
        for action in command._actions:
            if action.option_strings and action.dest != "help" and action.help != argparse.SUPPRESS:
                found.setdefault(action.dest, (action, []))[1].append(name)
    for action, names in found.values():
        value = action.metavar or "\\|".join(action.choices or ())
        usage = f"{', '.join(action.option_strings)} {value}".strip()
        yield f"| `{usage}` | {'all' if names == list(commands) else ', '.join(names)} | {action.help} |"


def row(name, thing, called=True):
    words = []
    for parameter in inspect.signature(thing).parameters.values() if called else ():
        words += ["*"] * (parameter.kind is parameter.KEYWORD_ONLY and "*" not in words)
        words += [str(parameter.replace(annotation=parameter.empty))] * (parameter.name != "self")
    summary = " ".join(inspect.getdoc(thing).partition("\n\n")[0].split())
    call = f"({', '.join(words)})" * called
    return f"| `{name}{call}` | {summary} |"


def functions():
    public = {name: getattr(reservoir_spark, name) for name in reservoir_spark.__all__}
    yield from (row(name, thing) for name, thing in public.items() if inspect.isfunction(thing))
    for kind in (reservoir_spark.Sample, result.Split, result.Subset, reservoir_spark.Reservoir):
        yield row(kind.__name__, kind, called=kind is reservoir_spark.Reservoir)
        for name in (name for name in vars(kind) if not name.startswith("_")):
            member = getattr(kind, name)
            yield row(f"{kind.__name__}.{name}", member, called=callable(member))
    yield from (row(name, thing, called=False) for name, thing in public.items() if name.endswith(("Error", "Warning")))


def page():
    design = list(keywords.DesignKeywords.__annotations__)
    reading = [name for name in keywords.FileKeywords.__annotations__ if name not in design]
    lists = {
        key: ", ".join(f"`{name}`" for name in names) for key, names in {"design": design, "reading": reading}.items()
    }
    return "\n".join([HEAD, *flags(), PYTHON.format(**lists), *functions()]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
