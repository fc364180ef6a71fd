"""TPC-H `lineitem` in each format, and the other tables as Parquet, generated once under build/bench."""

import gzip
import os
import shutil
import subprocess
from functools import partial
from importlib import import_module
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.session import start
from reservoir_spark.filesystems.codecs.framed import ZSTD_MODULE

FOLDER = Path(os.environ.get("BENCH_DATA", "build/bench")).resolve()
SCHEMA = (
    "l_orderkey bigint, l_partkey bigint, l_suppkey bigint, l_linenumber int, l_quantity decimal(15,2), "
    "l_extendedprice decimal(15,2), l_discount decimal(15,2), l_tax decimal(15,2), l_returnflag string, "
    "l_linestatus string, l_shipdate date, l_commitdate date, l_receiptdate date, l_shipinstruct string, "
    "l_shipmode string, l_comment string"
)


def cached(name, make):
    """The path of a folder of data, which is made if need be, and brought into the page cache."""
    path, draft = FOLDER / name, FOLDER / f"{name}.draft"
    if not path.exists():
        shutil.rmtree(draft, ignore_errors=True)
        FOLDER.mkdir(parents=True, exist_ok=True)
        make(draft)
        draft.rename(path)
    subprocess.run(["find", path, "-type", "f", "-exec", "cat", "{}", "+"], stdout=subprocess.DEVNULL, check=True)
    return str(path)


def generate(format, scale, folder, table="lineitem"):
    subprocess.run(["tpchgen-cli", format, "-s", str(scale), "-T", table, "-o", folder], check=True)


def written_by_spark(table, scale, folder):
    generate("parquet", scale, raw := FOLDER / "raw", table)
    start().read.parquet(str(raw)).write.parquet(str(folder))
    shutil.rmtree(raw)


def parquet(scale=5):
    return cached(f"parquet-{scale}", partial(written_by_spark, "lineitem", scale))


def tpch():
    """The paths of all eight tables at scale 5, as Spark writes them."""
    others = ("customer", "orders", "partsupp", "part", "supplier", "nation", "region")
    paths = {table: cached(f"tpch-{table}", partial(written_by_spark, table, 5)) for table in others}
    return paths | {"lineitem": parquet()}


def by_pyarrow():
    """A few columns of the Parquet rows in one file, as PyArrow writes it by default."""

    def make(folder):
        folder.mkdir()
        columns = ["l_orderkey", "l_partkey", "l_extendedprice", "l_shipdate", "l_shipmode"]
        table = pq.read_table(parquet(), columns=columns).replace_schema_metadata()  # that is Spark's
        pq.write_table(table, folder / "lineitem.parquet")

    return cached("by-pyarrow", make)


def csv():
    return cached("csv-1", lambda folder: generate("csv", 1, folder))


def json():
    return cached("json-1", lambda folder: start().read.csv(csv(), SCHEMA, header=True).write.json(str(folder)))


def sources():
    """The JSON Lines as two sources. In `chat`, which has a third of the files, the comment has another name."""
    parts = sorted(Path(json()).glob("part-*"))

    def web(folder):
        folder.mkdir()
        for part in parts[len(parts) // 3 :]:
            (folder / part.name).hardlink_to(part)

    def chat(folder):
        folder.mkdir()
        for part in parts[: len(parts) // 3]:
            (folder / part.name).write_bytes(part.read_bytes().replace(b'"l_comment"', b'"body"'))

    return {"web": cached("web", web), "chat": cached("chat", chat)}


def lineitem(format):
    return {"parquet": parquet, "csv": csv, "json": json}[format]()


def read(path, format):
    """Spark's own scan of some files. It is given the schema of text, which spares it a pass."""
    schema = SCHEMA if format in ("csv", "json") else None
    return start().read.load(path, format, schema, **({"header": True} if format == "csv" else {}))


def stamped():
    def make(folder):
        stamp = "timestamp_seconds(unix_date(l_shipdate) * 86400L + l_orderkey % 86400) AS l_stamp"
        start().read.parquet(parquet()).selectExpr("*", stamp).write.parquet(str(folder))

    return cached("stamped", make)


def events():
    columns = [
        *("l_orderkey", "l_partkey", "l_extendedprice", "l_returnflag"),
        "timestamp_seconds(unix_date(l_shipdate) * 86400L + l_orderkey % 86400) AS at",
        "struct(l_suppkey, l_quantity, l_receiptdate) AS item",
        "split(l_comment, ' ') AS words",
        "map('mode', l_shipmode, 'instruct', l_shipinstruct) AS tags",
    ]
    half = start().read.parquet(parquet()).where("l_orderkey % 2 = 0")
    return cached("events", lambda folder: half.selectExpr(*columns).write.parquet(str(folder)))


def orc():
    return cached("orc", lambda folder: start().read.parquet(parquet()).write.orc(str(folder)))


def packed_json(suffix):
    """The JSON Lines rows in eight files, at the levels that the gzip and zstd commands use."""
    opener = partial(gzip.open, compresslevel=6) if suffix == "gz" else import_module(ZSTD_MODULE).open

    def make(folder):
        folder.mkdir()
        lines = (line for part in sorted(Path(json()).glob("part-*")) for line in part.open("rb"))
        share = start().read.text(json()).count() // 8 + 1
        for number in range(8):
            with opener(folder / f"{number}.json.{suffix}", "wb") as out:
                eighth = islice(lines, share)
                while some := b"".join(islice(eighth, 10_000)):
                    out.write(some)

    return cached(f"json-{suffix}", make)


def pieces(files, rows):
    """The start of the CSV file, cut into files with a header each."""

    def make(folder):
        folder.mkdir()
        with open(f"{csv()}/lineitem.csv") as lines:
            header = next(lines)
            for number in range(files):
                (folder / f"{number:05}.csv").write_text(header + "".join(islice(lines, rows)))

    return cached(f"csv-{files}x{rows}", make)


def repeated(folder, copies):
    """A folder with so many hard links to each file of another. Symbolic ones would count as one file."""

    def make(target):
        target.mkdir()
        for copy in range(copies):
            for file in Path(folder).glob("[!._]*"):
                (target / f"{copy}-{file.name}").hardlink_to(file)

    return cached(f"{Path(folder).name}-times-{copies}", make)


def days_of_groups():
    """Two Parquet files of two million rows, each in one of 300,000 groups."""

    def make(folder):
        folder.mkdir()
        for day in range(2):
            groups = np.random.default_rng(day).integers(0, 300_000, 2_000_000)
            pq.write_table(pa.table({"group": groups, "n": np.arange(len(groups))}), folder / f"{day}.parquet")

    return cached("groups", make)


def broken_lines():
    """The CSV file with a line break inside most of its quoted comments."""

    def make(folder):
        folder.mkdir()
        with open(f"{csv()}/lineitem.csv") as lines, open(folder / "lineitem.csv", "w") as out:
            out.writelines(line.replace("ly ", "ly\n") for line in lines)

    return cached("csv-breaks", make)
