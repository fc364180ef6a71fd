"""Crash and overlap scenarios, run on the local disk here and on HDFS and S3 by the cluster tests."""

import itertools
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from reservoir_spark import InputError, open_sample, sample
from reservoir_spark.catalog.walk import Walk
from reservoir_spark.core.design import Design
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.engines.engine import Engine
from reservoir_spark.engines.spark_engine import SparkEngine
from reservoir_spark.filesystems.folders import Folders
from reservoir_spark.saved import lock
from reservoir_spark.saved.destination import Destination
from reservoir_spark.saved.folder import Folder
from reservoir_spark.saved.manifest import Manifest
from reservoir_spark.saved.saved_sample import SavedSample
from tests.helpers import rows


class Killed(BaseException):
    pass


def die_at(step, system, patch):
    """From the given step on, nothing reaches the store, as after SIGKILL: no clean-up runs."""
    steps = itertools.count()

    def guarded(real):
        def operation(*args):
            if next(steps) >= step:
                raise Killed
            return real(*args)

        return operation

    for name in ("write", "move", "delete", "delete_if_empty"):
        patch.setattr(type(system), name, guarded(getattr(type(system), name)))
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        patch.setattr(lock, "_process", lambda: ended.pid)
    patch.setattr(lock, "HEARTBEAT_SECONDS", 999)


def all_of(spark, numbers):
    """A sample of some numbers, on Spark if there is a session."""
    return sample(spark.range(numbers.start, numbers.stop) if spark else pa.table({"id": numbers}), len(numbers))


def read_as_plain_files(spark, out):
    return [(row["id"],) for row in (spark.read.parquet(out).collect() if spark else pq.read_table(out).to_pylist())]


def crash_at_every_step(spark, out, monkeypatch):
    old, new = all_of(spark, range(3)), all_of(spark, range(10, 15))
    system = (SparkEngine.of(spark) if spark else Engine()).locations.of(out)
    survivors = []
    for step in itertools.count():
        old.write(out, mode="overwrite")  # this is also the run that recovers
        assert len(system.entries(out)) == 3
        with monkeypatch.context() as patch:
            die_at(step, system, patch)
            try:
                new.write(out, mode="overwrite")
                break
            except Killed:
                pass
        survivors.append(rows(open_sample(spark, out)))
        assert survivors[-1] in (rows(old), rows(new))
        if system.stat(f"{out}/_MANIFEST"):
            assert read_as_plain_files(spark, out) in (rows(old), rows(new))
    assert survivors == sorted(survivors)
    assert (survivors[0], survivors[-1]) == (rows(old), rows(new))


def publish_text(engine, out, names, text, mode="overwrite"):
    """The files are staged by plain writes, since it is the steps after that which matter."""
    destination = Destination(engine, out, names)
    if not destination.admits(mode):
        return
    with destination.locked() as locks:
        manifests = []
        for folder, held in zip(destination.folders, locks, strict=True):
            folder.system.write(f"{folder.staging(held)}/part-{held.run}.txt", text.encode())
            files = [{"name": f"part-{held.run}.txt", "size": len(text)}]
            manifests.append(Manifest(SampleRecord(Design(0), 0, notes=[text]), {"fields": []}, "text", False, files))
        destination.commit(locks, manifests)


def crash_a_split_at_every_step(spark, out, monkeypatch, stride=1):
    engine = SparkEngine.of(spark) if spark else Engine()
    locations = engine.locations
    system, names = locations.of(out), ("train", "test")
    publish = partial(publish_text, engine, out, names)

    def as_input(path):
        try:
            files = Walk(Folders(locations), [locations.resolve(path)], {}, None).files.values()
        except InputError:
            return []
        assert len(files) == 1 + (path == out)
        return [system.read(file.path).decode() for file in files]

    survivors = []
    for step in itertools.count(0, stride):
        publish("old")  # this is also the run that recovers
        assert [len(system.entries(path)) for path in (out, f"{out}/train", f"{out}/test")] == [2, 3, 3]
        with monkeypatch.context() as patch:
            die_at(step, system, patch)
            try:
                publish("new")
                break
            except Killed:
                pass
        ours = [SavedSample(Folder(engine, f"{out}/{name}")).record.notes[0] for name in names]
        ours += [age for path in (out, f"{out}/train", f"{out}/test") for age in as_input(path)]
        plain = [e for name in names for e in system.entries(f"{out}/{name}") if e.name.startswith("part-")]
        assert len(set(ours)) == 1 >= len({system.read(entry.path) for entry in plain})
        survivors.append(ours[0])
    assert [age for age, _ in itertools.groupby(survivors)] == ["old", "new"]


def overlap_two_runs(spark, out):
    samples = [all_of(spark, range(start, start + 5)) for start in (0, 100)]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda drawn: drawn.write(out, mode="overwrite"), samples))
    assert read_as_plain_files(spark, out) == rows(open_sample(spark, out))
    assert rows(open_sample(spark, out)) in map(rows, samples)
