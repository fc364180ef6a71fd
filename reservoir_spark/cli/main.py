"""The entry point of the command and of the spark-submit jobs."""

from __future__ import annotations

import atexit
import gc
import os
import sys

from reservoir_spark import TYPE_CHECKING
from reservoir_spark.errors import SamplingError, UsageError

if TYPE_CHECKING:
    from collections.abc import Sequence

    from reservoir_spark.cli.signals import Interrupts


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The result is the exit status: 0 done, 2 bad arguments, 1 anything else."""
    try:
        return _started(argv)
    except KeyboardInterrupt:  # it came before our handlers were in place, so this module imports next to nothing
        print("error: interrupted", file=sys.stderr)
        return 1


def _started(argv: Sequence[str] | None) -> int:
    from importlib.util import find_spec

    from reservoir_spark.cli.signals import Interrupts
    from reservoir_spark.cli.streams import fill_closed_streams, write_log

    fill_closed_streams()
    if find_spec("numpy") is None:  # a checkout or a --py-files bundle brings no dependencies with it
        write_log(f"error: the Python at {sys.executable} lacks numpy. Install reservoir-spark with pip")
        return 1
    if argv is None:  # the libraries, and a wide file, make a million objects that all stay. Python need not scan them
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # NumPy's idle threads would spin while our own work starts
    arguments = list(sys.argv[1:] if argv is None else argv)
    with Interrupts() as interrupts:
        return _reported(arguments, interrupts, own_process=argv is None)


def _reported(arguments: list[str], interrupts: Interrupts, *, own_process: bool) -> int:
    try:
        _run(arguments, interrupts, own_process=own_process)
    except Exception as error:
        if interrupts.received:  # libraries turn an interrupt into errors of their own
            return 1
        import traceback

        from reservoir_spark.cli.console import say

        if "--verbose" in arguments:
            hidden = error.__context__ if error.__suppress_context__ else None
            say("".join(traceback.format_exception(hidden or error)))
        known = isinstance(error, SamplingError)
        say(f"error: {error}" if known else f"error: {type(error).__name__}: {error} (--verbose shows the trace)")
        return 2 if isinstance(error, UsageError) else 1
    return 0


def _run(arguments: list[str], interrupts: Interrupts, *, own_process: bool) -> None:
    from reservoir_spark.cli.job import parse_job

    job = parse_job(arguments)  # --help ends here, before the slow imports

    from contextlib import ExitStack

    from reservoir_spark.cli import pipe
    from reservoir_spark.cli.commands import Run
    from reservoir_spark.cli.session import Session
    from reservoir_spark.runtime.failures import short_errors

    with ExitStack() as stack:
        if pipe.is_piped(job) and not pipe.takes_one_pass(job) and not job.explain:
            job = stack.enter_context(pipe.spooled(job))
        session = Session(job, interrupts)
        stack.callback(session.stop)
        if job.linked:
            from reservoir_spark.cli.subset_run import SubsetRun

        run = SubsetRun(job, session) if job.linked else Run(job, session)
        if own_process and not session.reason and not pipe.takes_one_pass(job):
            _spare_pandas()
        with short_errors():
            getattr(run, "explain" if job.explain else job.command)()


def _spare_pandas() -> None:
    """Keep PyArrow from importing pandas.

    PyArrow looks for pandas once, when it builds its first array. That import would be a fifth of a short run.
    """
    from importlib.util import find_spec

    if "pandas" not in sys.modules and find_spec("pyarrow"):
        import pyarrow

        from reservoir_spark.runtime.pool import NoPandas

        sys.meta_path.insert(0, finder := NoPandas())
        try:
            pyarrow.array([])
        finally:
            sys.meta_path.remove(finder)
