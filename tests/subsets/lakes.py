"""Small sets of linked tables, and their subsets as plain Python finds them. Each row has a column `n` of its place."""

import csv
import json
import random
from collections import Counter
from typing import NamedTuple

import pyarrow as pa
import pyarrow.feather as feather
import pyarrow.orc as orc
import pyarrow.parquet as pq

import reservoir_spark as rs
from reservoir_spark.files import key_sets
from tests.helpers import make_every_draw_large

FORMATS = "parquet", "csv", "jsonl", "orc", "arrow"


class Lake(NamedTuple):
    root: str
    rows: dict
    links: list
    whole: frozenset = frozenset()

    def written(self, folder, formats):
        """The tables as `subset` takes them, each in files of one of these formats."""
        paths = {
            name: write_table(folder / name, rows, f)
            for (name, rows), f in zip(self.rows.items(), formats, strict=False)
        }
        return {name: {"input": str(path), "whole": name in self.whole} for name, path in paths.items()}

    def closure(self, roots):
        """For each table, the reason of each row that a subset has, by its place."""
        taken = {name: {} for name in self.rows} | {self.root: dict.fromkeys(roots, "root")}

        def follow(reason, steps):
            for source, own, target, theirs in steps:
                keys = {key_of(self.rows[source][n], own) for n in taken[source]} - {None}
                if new := {row["n"] for row in self.rows[target] if key_of(row, theirs) in keys} - taken[target].keys():
                    taken[target] |= dict.fromkeys(new, reason)
                    return True
            return False

        down = [one for one in self.links if one.get("down", True) and one["child"] not in (self.root, one["parent"])]
        while follow("down", [(one["parent"], one["references"], one["child"], one["columns"]) for one in down]):
            pass
        taken |= {name: dict.fromkeys(range(len(self.rows[name])), "whole") for name in self.whole}
        while follow("up", [(one["child"], one["columns"], one["parent"], one["references"]) for one in self.links]):
            pass
        return taken

    def dangling(self, link, taken):
        known = {key_of(row, link["references"]) for row in self.rows[link["parent"]]} | {None}
        return sum(key_of(self.rows[link["child"]][n], link["columns"]) not in known for n in taken[link["child"]])


def key_of(row, columns):
    values = [row[name] for name in columns]
    return None if None in values else tuple(str(value).removesuffix(".0") for value in values)


def link(child, columns, parent, references, **more):
    return {"child": child, "columns": columns.split(), "parent": parent, "references": references.split(), **more}


def write_table(folder, rows, format):
    """Rows in two files."""
    folder.mkdir(parents=True)
    table, half = pa.Table.from_pylist(rows), (len(rows) + 1) // 2
    for number, (some, part) in enumerate([(rows[:half], table[:half]), (rows[half:], table[half:])]):
        path = folder / f"{number}.{format}"
        if format == "csv":
            with path.open("w", newline="") as file:
                csv.writer(file).writerows([list(rows[0]), *(row.values() for row in some)])
        elif format == "jsonl":
            path.write_text("".join(json.dumps(row) + "\n" for row in some))
        else:
            {"parquet": pq.write_table, "orc": orc.write_table, "arrow": feather.write_feather}[format](part, str(path))
    return folder


def random_lake(seed):
    """Links of one or two columns between any tables. Keys repeat, dangle, are null, and have three types."""
    rng = random.Random(seed)
    names, columns = [f"t{at}" for at in range(rng.randint(2, 5))], ["a", "b", "c", "d"]
    rows = {}
    for name in names:
        size = rng.randint(4, 30)
        kinds = {column: (rng.choice([int, int, float, str]), rng.choice([4, 25, 40])) for column in columns}
        rows[name] = [
            {"n": n}
            | {c: None if n and rng.random() < 0.15 else kind(rng.randrange(top)) for c, (kind, top) in kinds.items()}
            for n in range(size)
        ]
    pairs = [rng.sample([name, rng.choice(names[:at])], 2) for at, name in enumerate(names) if at]
    links = []
    for child, parent in pairs + [rng.choices(names, k=2) for _ in range(rng.randint(0, 4))]:
        width = rng.choice([1, 1, 2])
        own, theirs = (" ".join(rng.sample(columns, width)) for _ in range(2))
        links.append(link(child, own, parent, theirs, down=rng.random() < 0.85))
    links = [one for at, one in enumerate(links) if one not in links[:at]]
    return Lake(names[0], rows, links, frozenset(name for name in names[1:] if rng.random() < 0.15))


def shop():
    """Customers who refer each other, with orders of products in a tree of categories. No reference dangles."""
    rng = random.Random(1)

    def table(size, **columns):
        return [{"n": n, "id": n + 100} | {name: value(n) for name, value in columns.items()} for n in range(size)]

    def one_of(size):
        return lambda n: rng.randrange(size) + 100

    rows = {
        "customers": table(
            60, country=one_of(4), referrer=lambda n: n // 2 + 100 if n % 3 == 1 else None, spend=lambda n: n % 7 + 1
        ),
        "orders": table(150, customer=one_of(60)),
        "items": table(400, order_id=one_of(150), product=one_of(200)),
        "products": table(200, category=one_of(30)),
        "categories": table(30, above=lambda n: n // 2 + 100 if n else None),
        "countries": table(6),
    }
    links = [
        link("customers", "country", "countries", "id"),
        link("customers", "referrer", "customers", "id"),
        link("orders", "customer", "customers", "id"),
        link("items", "order_id", "orders", "id"),
        link("items", "product", "products", "id"),
        link("products", "category", "categories", "id"),
        link("categories", "above", "categories", "id"),
    ]
    return Lake("customers", rows, links, frozenset(["countries"]))


def places(sample):
    return [int(n) for n in sample.to_arrow()["n"].to_pylist()]


def job_file(path, root, tables, links):
    def inline(values):
        return "{ " + ", ".join(f"{key} = {json.dumps(value)}" for key, value in values.items()) + " }"

    lines = [f'root = "{root}"', f"links = [{', '.join(map(inline, links))}]", "[tables]"]
    path.write_text("\n".join(lines + [f"{name} = {inline(table)}" for name, table in tables.items()]))
    return path


def check(lake, tables, k=3, **design):
    """Hold a subset to the roots of `sample` and to the closure in plain Python."""
    found = rs.subset(tables, lake.links, k, root=lake.root, seed=1, **design)
    root = tables[lake.root]
    expected = lake.closure(places(rs.sample(root["input"] if isinstance(root, dict) else root, k, seed=1, **design)))
    assert {name: places(sample) for name, sample in found.items()} == {
        name: sorted(own) for name, own in expected.items()
    }
    facts = found[lake.root]._record.subset
    for name, own in expected.items():
        assert +Counter(facts["tables"][name]["rows"]) == Counter(own.values())
    assert [one["dangling"] for one in facts["links"]] == [lake.dangling(one, expected) for one in lake.links]
    return found


def make_keys_spill(patch):
    make_every_draw_large(patch)
    patch.setattr(key_sets, "HELD_BYTES", 20)
    patch.setattr(key_sets, "PAGE_ROWS", 3)
    patch.setattr("reservoir_spark.spark.frames.COLLECTED_ROWS", 40)
