"""A page from its template: one HTML file with no script and no link to anything outside it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from importlib.resources import files

from jinja2 import Environment, FunctionLoader, StrictUndefined

from reservoir_spark.core.record import Json
from reservoir_spark.engines.engine import Engine
from reservoir_spark.errors import OutputError
from reservoir_spark.filesystems.paths import parent, spark_path
from reservoir_spark.report import charts
from reservoir_spark.saved.folder import Folder

# How a page starts, in every release.
_OUR_HEAD = re.compile(rb'<!doctype html>.*content="default-src [^>]*>\s*<title>Sample report: ', re.S)


class Page:
    """The page at a resolved path. That must lie in none of some folders, and hold nothing but an earlier report."""

    def __init__(self, engine: Engine, path: str, folders: Iterable[Folder]) -> None:
        self._path, self._locations = path, (locations := engine.reaching(spark_path(path)).locations)
        if locations.canonical(parent(path) or "/") in (one.locations.canonical(one.path) for one in folders):
            raise OutputError(f"{path} is inside the sample, where Spark would read it as data. Choose another place")
        if (entry := locations.of(path).stat(path)) and (entry.is_folder or (entry.size and not self._is_ours())):
            raise OutputError(
                f"{path} exists and is not an earlier report, so it is not overwritten. Choose another name"
            )

    def write(self, template: str, **values: object) -> None:
        """Fill a template with some values, and write it."""
        loader = FunctionLoader(lambda name: files(__package__).joinpath(name).read_text("utf-8"))
        layout: Json = {"trim_blocks": True, "lstrip_blocks": True, "keep_trailing_newline": True}
        environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, **layout)
        environment.filters.update(number=charts.number, label=charts.label, count="{:,}".format, percent=_percent)
        page = environment.get_template(template).render(values)
        self._locations.of(self._path).write(self._path, page.encode("utf-8", "replace"))

    def _is_ours(self) -> bool:
        with self._locations.open(self._path) as old:
            return bool(_OUR_HEAD.match(old.read(1024)))


def _percent(share: float) -> str:
    return f"{share:.2%}" if 0 < share < 0.01 or 0.99 < share < 1 - 1e-9 else f"{share:.1%}"
