"""Small SVG charts. No text of the user's goes into them."""

from __future__ import annotations

import base64
import io
import math
import re
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from reservoir_spark.core.bins import Histogram
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.report.estimators import Estimate

_BLUE, _BAND, _ORANGE = "#4c83c3", "#d5e2f2", "#d9600f"
_MOST_PARTS = 80
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "reservoir-spark",
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#999999",
    "xtick.major.size": 0,
    "ytick.major.size": 0,
}


def number(value: float) -> str:
    """A figure with the digits worth reading."""
    if not np.isfinite(value):
        return "n/a"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e13 else f"{value:,.5g}"


def label(value: float) -> str:
    """A year or an id, which has no commas."""
    return number(value).replace(",", "")


@mpl.rc_context(_STYLE)
def histogram(
    scale: Histogram, shares: Sequence[Estimate], truth: Sequence[float] | None, is_time: bool, is_label: bool
) -> str:
    """Estimated shares with their intervals, and the true shares as a line."""
    figure, axes = _axes(3.9, 1.5, left=0.11)
    edges = np.arange(scale.count + 1)
    axes.stairs([share.value for share in shares], edges, fill=True, color=_BLUE)
    spans = [(at + 0.5, share) for at, share in enumerate(shares) if share.low is not None]
    xs, ys = [x for x, _ in spans for _ in range(3)], [y for _, s in spans for y in (s.low, s.high, np.nan)]
    axes.plot(xs, ys, color="#17324f", linewidth=0.8)
    if truth is not None:
        axes.stairs(truth, edges, color=_ORANGE, linewidth=1.4, baseline=None)
    high = scale.low + scale.step * scale.count
    whole = scale.step % 1 == 0
    ticks = (
        np.linspace(scale.low, high, 7)[1::2]
        if is_time
        else MaxNLocator(4, integer=whole, min_n_ticks=1).tick_values(scale.low, high)
    )
    ticks = [tick for tick in ticks if scale.low <= tick <= high]
    unit: Any = "D" if high - scale.low > 3 * 86_400 or scale.step == 1 else "m"
    spell = label if is_label else number
    labels = [str(np.datetime64(int(t), "s").astype(f"M8[{unit}]")) if is_time else spell(t) for t in ticks]
    axes.set_xticks([(tick - scale.low) / scale.step for tick in ticks], labels)
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return _image(figure)


@mpl.rc_context(_STYLE)
def partitions(record: SampleRecord) -> tuple[str, int, int]:
    """Rows taken against a uniform draw's 95% band; with the number of points, and of those outside it."""
    parts = np.array([(part["count"], part["quota"]) for part in record.partitions], np.int64)
    counts, quotas = np.array([chunk.sum(axis=0) for chunk in np.array_split(parts, min(len(parts), _MOST_PARTS))]).T
    low, high = np.array([_usual_quotas(count, record) for count in counts.tolist()]).T
    figure, axes = _axes(6, 1.8, left=0.1)
    edges, outside = np.arange(len(counts) + 1) + 0.5, (quotas < low) | (quotas > high)
    axes.stairs(high, edges, baseline=low, fill=True, color=_BAND)
    axes.scatter(edges[:-1] + 0.5, quotas, s=12, c=np.where(outside, _ORANGE, _BLUE))
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.1 * max(1, high.max(), quotas.max())))
    return _image(figure), len(counts), int(outside.sum())


def _usual_quotas(count: int, record: SampleRecord) -> tuple[int, int]:
    """The 2.5% and 97.5% quantiles of the rows that a uniform draw takes from a part of so many.

    The law is binomial or hypergeometric. Each chance follows from the one before, which spares importing scipy.stats.
    """
    size, others, mean = record.size, record.population - count, record.size * count / record.population
    if not (count and others):
        return round(mean), round(mean)
    least, most = (0, size) if record.design.replace else (max(0, size - others), min(size, count))
    reach = 8 * math.sqrt(mean) + 20
    taken = np.arange(max(least, int(mean - reach)), min(most, int(mean + reach)) + 1, dtype=float)
    x = taken[:-1]
    odds = count / others if record.design.replace else (count - x) / (others - size + x + 1)
    logs = np.append(0, np.cumsum(np.log((size - x) / (x + 1) * odds)))
    below = np.cumsum(np.exp(logs - logs.max()))
    low, high = taken[np.searchsorted(below, np.array([0.025, 0.975]) * below[-1])]
    return int(low), int(high)


def _axes(width: float, height: float, left: float) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((left, 0.14, 0.96 - left, 0.81))
    axes.yaxis.set_major_locator(MaxNLocator(3))
    return figure, axes


def _image(figure: Figure) -> str:
    """A data URL. Coordinates are rounded and group names dropped, since a page may hold hundreds."""
    text = io.StringIO()
    figure.savefig(text, format="svg", transparent=True, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = re.sub(r"\s+", " ", text.getvalue()[text.getvalue().index("<svg") :])
    svg = re.sub(r'="[^"]*"', lambda value: re.sub(r"(\.\d)\d+", r"\1", value[0]), svg)
    svg = re.sub(r'<g id="\w+"/>|(?<=<g) id="\w+"|(?<=>) (?=<)', "", re.sub(r"'DejaVu Sans'[^;\"]*", "sans-serif", svg))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
