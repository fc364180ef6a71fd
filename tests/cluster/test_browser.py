"""The report in headless Chromium. The screenshots are left in build/screenshots."""

import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from tests import flights
from tests.helpers import ROOT

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
HOSTILE = "<img src=x onerror=alert(1)>" + "w" * 200


def source(name, folder):
    if name == "flights":
        return flights.by_month(folder / "flights"), 2000
    height, width = {"wide": (500, 500), "long": (1_000_000, 2)}[name]
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(height, width))).add_prefix("x")
    table.assign(**{HOSTILE: HOSTILE}).to_parquet(folder / "t.parquet")
    return folder / "t.parquet", height if name == "long" else 100


@pytest.mark.parametrize("name", ["flights", "wide", "long"])
def test_the_page_is_small_self_contained_and_fits_any_screen(cli, alone, tmp_path, name):
    path, k = source(name, tmp_path)
    cli("sample", f"file:{path}", "-k", k, "--seed", 1, "-o", f"file:{tmp_path}/s")
    report = tmp_path / "report.html"
    cli("report", f"file:{tmp_path}/s", "-o", f"file:{report}", *["--compare"] * (name == "flights"))
    assert report.stat().st_size < 4_000_000
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri(), timeout=300_000)  # 500 charts take long on a busy machine
        assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
        assert page.evaluate("document.images.length > 1 && [...document.images].every(image => image.naturalWidth)")
        assert name == "flights" or HOSTILE[:50] in page.inner_text("body")
        for width in (1280, 375):
            page.set_viewport_size({"width": width, "height": 1100})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            page.screenshot(path=ROOT / f"build/screenshots/{name}-{width}.png")
