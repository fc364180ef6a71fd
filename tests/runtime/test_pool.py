import os
import sys
import time
from contextlib import closing
from functools import partial

import pyarrow as pa
import pytest

from reservoir_spark.executors.local_executor import LocalExecutor
from reservoir_spark.runtime import workers
from reservoir_spark.runtime.pool import Pool
from tests.helpers import numbers_csv


def wait_for_a_helper(parent, fails, flag):
    """Whoever takes an item in the parent stays there until a helper has had one."""
    if os.getpid() != parent:
        flag.touch()
        assert "pandas" not in sys.modules
        return os._exit(1) if fails else pa.array([os.getpid()])[0].as_py()
    for _ in range(3000):
        if not flag.exists():
            time.sleep(0.02)
    return parent


@pytest.mark.parametrize("fails", [False, True])
def test_a_helper_takes_work_and_what_it_drops_is_done_here(tmp_path, fails):
    with closing(Pool(partial(wait_for_a_helper, os.getpid(), fails), 1)) as pool:
        found = workers.in_threads(pool, [tmp_path / "flag"] * 2, 2)
    assert (tmp_path / "flag").exists()
    assert [pid == os.getpid() for pid in found].count(True) == 1 + fails
    for pid in set(found) - {os.getpid()}:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_helpers_change_neither_rows_nor_errors(cli, tmp_path, monkeypatch):
    for day in range(4):
        numbers_csv(tmp_path / f"{day}.csv", range(1000 * day, 1000 * day + 999))
    plain = cli("sample", tmp_path, "-k", 20, "--seed", 1).out
    monkeypatch.setattr(workers, "_HELPER_BYTES", 1)
    monkeypatch.setattr(workers, "cores", lambda: 3)
    monkeypatch.setattr(LocalExecutor, "cores", 3)
    assert cli("sample", tmp_path, "-k", 20, "--seed", 1).out == plain
    (tmp_path / "3.csv").write_text('n,square\n1,"2')
    assert "3.csv has a quote that never closes" in cli("sample", tmp_path, "-k", 20, status=1).err
