"""Ctrl-C and SIGTERM end the command with one line, and leave no process."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from reservoir_spark.runtime.workers import cores
from tests.cluster.services import wait_for
from tests.helpers import numbers_csv


def processes_with(mark):
    """Those that inherited this mark in their environment."""
    found = []
    for path in Path("/proc").glob("[0-9]*/environ"):
        with suppress(OSError):
            found += [path.parent.name] * (mark.encode() in path.read_bytes())
    return found


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 1), (signal.SIGTERM, 143)])
@pytest.mark.parametrize("moment", ["launching", "starting", "filling", "writing", "helping"])
def test_one_line_and_nothing_left(tmp_path, number, status, moment):
    path, log = numbers_csv(tmp_path / "a.csv", range(200_000)), tmp_path / "log"
    env = {name: value for name, value in os.environ.items() if not name.startswith("PYSPARK")} | {
        "MARK": str(tmp_path)
    }
    command = [sys.executable, "-m", "reservoir_spark", "sample", path, "-k", "100000", "-o", tmp_path / "out"]
    if moment == "helping":  # with no JVM, on enough bytes for a helper process
        if cores() < 2:
            pytest.skip("one core takes no helper")
        path.write_bytes(b"n\n" + b"1\n" * (150 << 20))
    else:
        command += ["--master", "local[2]", "--reader", "spark"]  # the driver would be done with so few rows at once
    with log.open("w") as output:
        run = subprocess.Popen(
            command, env=env, stderr=output, start_new_session=True, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)
        )
    if moment in ("launching", "starting", "helping"):
        wait_for(lambda: len(processes_with(f"MARK={tmp_path}")) > 1, "the launch")
        time.sleep(2.5 * (moment == "starting"))
    else:
        wait_for(lambda: moment in log.read_text(), moment)
    (os.killpg if number == signal.SIGINT else os.kill)(run.pid, number)  # a terminal signals the whole group
    assert run.wait(60) == status
    assert [line for line in log.read_text().splitlines() if not line.startswith("[")] == ["error: interrupted"]
    wait_for(lambda: not processes_with(f"MARK={tmp_path}"), "the end of Spark's Python workers", 2)
    path.unlink()
    assert all(left.name.startswith(("_lock-", "_staging-")) for left in tmp_path.glob("out/*"))  # no bar to a rerun
