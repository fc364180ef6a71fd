"""The standard streams, which may be closed or lose their reader at any time. Neither changes how a job ends."""

from __future__ import annotations

import io
import os
import stat
import sys
from collections.abc import Iterable
from typing import TextIO, cast

from reservoir_spark.errors import OutputError
from reservoir_spark.runtime.site import under_spark_submit


def fill_closed_streams() -> None:
    """Put the null device in the place of each closed stream, whose number the next open file would get."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, stream := open(os.devnull, mode))  # noqa: SIM115  (it stays open)
            os.set_inheritable(stream.fileno(), True)


def has_piped_input() -> bool:
    """Whether standard input is a pipe or a file with something in it. A scheduler may leave it open and empty."""
    mode = os.fstat(0).st_mode
    is_given = stat.S_ISFIFO(mode) or stat.S_ISREG(mode) or stat.S_ISSOCK(mode)
    return is_given and not under_spark_submit() and bool(cast(io.BufferedReader, sys.stdin.buffer).peek(1))


def write_log(text: str) -> None:
    """Write one line to standard error, or drop it if that cannot be written to."""
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def write_output(lines: Iterable[bytes]) -> None:
    """Write lines to standard output, until its reader has had enough, as `head` does."""
    try:
        sys.stdout.flush()
        sys.stdout.buffer.writelines(lines)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        _discard(sys.stdout)
    except OSError as error:
        _discard(sys.stdout)
        raise OutputError(f"cannot print the output: {error.strerror or error}") from None


def print_text(text: str) -> None:
    """Write some text and a line break to standard output, in UTF-8."""
    write_output([text.encode(errors="surrogateescape"), b"\n"])


def _discard(stream: TextIO) -> None:
    """Send all that a stream still gets to the null device. Else Python would fail to flush it at exit."""
    with open(os.devnull, "wb") as null:
        os.dup2(null.fileno(), stream.fileno())
