"""Writing the figures of one run into the manual: each table between its two marks, and the plot."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure

SUITES = ("cold", "warm", "tables", "frames", "subsets", "mixture", "many_groups", "memory")
PAGES, PLOT = (Path("README.md"), Path("docs/performance.md")), Path("docs/speed.png")
COLOURS = {"Parquet": "#4c83c3", "CSV": "#e0b040", "JSON Lines": "#5aa469"}


def write(found, seconds):
    cold, warm = found["cold"], found["warm"]
    parts = {
        "machine": machine(seconds),
        "cold": grid(cold, "DuckDB"),
        "warm": grid(warm, "Spark"),
        "peers": peers(cold),
        "tables": pairs(found["tables"], "Table", "Spark"),
        "frames": pairs(found["frames"], "`sample(df)` of", "Spark"),
        "subsets": pairs(found["subsets"], "Where", "Semi-joins"),
        "mixture": pairs(found["mixture"], "Case", "`--budget` on a ready column"),
        "many_groups": pairs(found["many_groups"], "Case", "The first draw"),
        "memory": table(["Work", "Peak"], [[label, f"{one['MiB']:,} MiB"] for label, one in found["memory"]]),
    }
    for page in PAGES:
        marked = re.compile(r"(<!-- bench: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
        page.write_text(marked.sub(lambda mark: f"{mark[1]}\n{parts[mark[2]]}\n\n{mark[3]}", page.read_text()))
    plot({"From a cold start, against DuckDB": (cold, "DuckDB"), "In a warm session, against Spark": (warm, "Spark")})


def machine(seconds):
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"The run took {seconds / 60:.0f} minutes on {len(os.sched_getaffinity(0))} cores "
        f"({cpu[1] if cpu else platform.machine()}), with Python {platform.python_version()}, "
        f"Spark {version('pyspark')}, PyArrow {version('pyarrow')} and DuckDB {version('duckdb')}."
    )


def table(head, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])


def ratio(ours, theirs):
    """The rival's time over ours, in bold where we lose."""
    times = theirs / ours
    return f"**{times:.2f}×**" if times < 1 else f"{times:.1f}×" if times < 10 else f"{times:.0f}×"


def by_design(results):
    designs = {}
    for (design, format), times in results:
        designs.setdefault(design, {})[format] = times
    return designs


def grid(results, rival):
    def cell(times):
        return f"{ratio(times['ours'], times[rival])} ({times['ours']:.2f} s)" if times else ""

    rows = ([design, *(cell(own.get(format)) for format in COLOURS)] for design, own in by_design(results).items())
    return table(["Design", *COLOURS], rows)


def peers(results):
    plain = by_design(results)["Plain"].values()
    tools = [
        tool for tool in dict.fromkeys(tool for times in plain for tool in times) if tool not in ("ours", "DuckDB")
    ]
    rows = ([tool, *(ratio(one["ours"], one[tool]) if tool in one else "" for one in plain)] for tool in tools)
    return table(["Tool", *COLOURS], rows)


def pairs(results, subject, rival):
    times = ((label, *one.values()) for label, one in results)
    rows = ([label, f"{ours:.1f} s", f"{theirs:.1f} s", ratio(ours, theirs)] for label, ours, theirs in times)
    return table([subject, "Ours", rival, "Ratio"], rows)


def plot(panels):
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    names = list(by_design(next(iter(panels.values()))[0]))
    for axes, (title, (results, rival)) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        for at, (format, colour) in enumerate(COLOURS.items()):
            cells = {names.index(design) + (at - 1) / 4: one for (design, own), one in results if own == format}
            ratios = [one[rival] / one["ours"] for one in cells.values()]
            axes.bar_label(axes.barh(list(cells), ratios, 0.23, label=format, color=colour), fmt="%.1f×", padding=3)
        axes.axvline(1, color="#333", linewidth=0.8)
        axes.set(title=title, xlabel="The rival's time over ours", ylim=(len(names) - 0.5, -0.5))
        axes.set_yticks(range(len(names)), [name.replace("`", "") for name in names])
        axes.margins(x=0.12)
        axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(PLOT, dpi=100)
