"""Standard error: a progress bar on a terminal, plain lines in a log."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from reservoir_spark.cli.session import Session
from reservoir_spark.cli.streams import write_log
from reservoir_spark.runtime.failures import redact
from reservoir_spark.runtime.site import under_spark_submit
from reservoir_spark.runtime.workers import HEADWAY


def say(text: str) -> None:
    """Write one line to standard error."""
    text = redact(text)
    if under_spark_submit():  # which joins Python's standard error to its standard output
        with suppress(Exception):
            from reservoir_spark.spark import jvm

            jvm.launch().java.lang.System.err.println(text)
            return
    write_log(text)


class Console:
    """Shows the stage of a run, and how far its pass or Spark's tasks have come."""

    def __init__(self, session: Session, *, is_quiet: bool) -> None:
        self._session, self._is_quiet = session, is_quiet
        self._started = time.monotonic()
        self._stage = "starting"

    @property
    def seconds(self) -> float:
        """The time since the run began."""
        return time.monotonic() - self._started

    def summarise(self, notes: Iterable[str], lines: Iterable[str]) -> None:
        """Say what the user should know of a run, and then what it has done."""
        if shown := [*(f"note: {note}" for note in notes), *(() if self._is_quiet else lines)]:
            say("\n".join(shown))

    def stage(self, text: str) -> None:
        """Say what the run is doing now. A log gets that only from a run on Spark, which may be long."""
        self._stage = text
        if self._session.reason and not sys.stderr.isatty() and not self._is_quiet:
            say(f"[{self.seconds:5.1f}s] {text}")

    @contextmanager
    def progress(self) -> Iterator[None]:
        """Show a bar for the length of a block, if there is a terminal to show it on."""
        if self._is_quiet or not sys.stderr.isatty():
            yield
            return
        from rich import console, progress

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
        )
        stop = threading.Event()
        with progress.Progress(
            *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
        ) as bar:
            watcher = threading.Thread(target=self._watch, args=(bar, stop), daemon=True)
            watcher.start()
            try:
                yield
            finally:
                stop.set()
                watcher.join()

    def _watch(self, bar: Any, stop: threading.Event) -> None:
        task = bar.add_task(self._stage, total=None)
        while not stop.wait(0.2):
            bar.update(task, description=self._stage)
            if HEADWAY.total and not self._session.running:
                bar.update(task, completed=min(HEADWAY.done, HEADWAY.total - 0.01), total=HEADWAY.total)
            with suppress(Exception):
                if spark := self._session.running:
                    tracker = spark.sparkContext.statusTracker()
                    if stages := [info for n in tracker.getActiveStageIds() if (info := tracker.getStageInfo(n))]:
                        done, total = sum(s.numCompletedTasks for s in stages), sum(s.numTasks for s in stages)
                        bar.update(task, completed=min(done, total - 0.01), total=total)
