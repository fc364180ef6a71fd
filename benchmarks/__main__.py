"""python -m benchmarks [SUITE...]: run each suite in a process of its own, and print its figures.

With no name, this runs the suites of docs/performance.md, and writes their figures into that page and the README.
"""

import json
import subprocess
import sys
import time

from benchmarks import data, page

# The suites of each module. A suite yields a label for each case, with each contender's figure. Ours comes first.
SUITES = {
    "grid": ("cold", "warm"),
    "tables": ("tables", "table_bytes"),
    "sessions": ("frames", "forms", "estimates", "million", "scale", "groups", "index", "core"),
    "processes": ("mixture", "memory", "memory_of_much", "large_outputs", "saved", "batches", "wide"),
    "subsets": ("subsets",),
    "updates": ("many_groups", "updates"),
    "large": ("large",),
    "store": ("store_bytes", "listing"),
    "again": ("index_bytes",),
    "driver": ("driver",),
}
MODULES = {suite: module for module, suites in SUITES.items() for suite in suites}


def run(suite):
    # The connectors of Delta and Iceberg need Spark 4.1.
    python = ".venv-spark41/bin/python" if MODULES[suite] == "tables" else sys.executable
    results = data.FOLDER / f"{suite}.json"
    script = (
        f"from benchmarks import racing, {MODULES[suite]} as module; racing.record(module.{suite}, {str(results)!r})"
    )
    print(f"\n{suite}", flush=True)
    subprocess.run([python, "-u", "-c", script], check=True)
    return json.loads(results.read_text())


if unknown := set(sys.argv[1:]) - set(MODULES):
    sys.exit(f"no suite is called {min(unknown)}. Choose from {', '.join(MODULES)}")
data.FOLDER.mkdir(parents=True, exist_ok=True)
start = time.perf_counter()
found = {suite: run(suite) for suite in sys.argv[1:] or page.SUITES}
if not sys.argv[1:]:
    page.write(found, time.perf_counter() - start)
