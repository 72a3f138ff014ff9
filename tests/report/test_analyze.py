"""What the report says, on records whose answers are known."""

import json
import os
import re
import shutil
import subprocess
import sys
from functools import cache
from html.parser import HTMLParser
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy.special import gamma

import sklearn_nhpp as nh
from sklearn_nhpp._report import models
from sklearn_nhpp.datasets import load_generator_fans

ODD_NAME = "<b>$x_{2$</b>\x1b"


def dated_fleet():
    """Eight machines for a year, of which one fails six times as often; no end."""
    rng = np.random.default_rng(0)
    names = [ODD_NAME, *"ABCDEFG"]
    system = np.repeat(names, [30, 5, 4, 6, 5, 4, 6, 5])
    days = pd.to_timedelta(rng.uniform(1, 365, len(system)), "D")
    frame = pd.DataFrame({"system": system, "date": pd.Timestamp("2023-01-01") + days})
    frame["site"] = np.where(frame["system"] < "D", "north", "south")
    with pytest.warns(UserWarning, match="no end"):
        return nh.event_table(frame, start="2023-01-01", keep=["site"])


RECORDS = {
    "series": lambda: np.sort(np.random.default_rng(0).random(20)) ** 2.5 * 500,
    # Many early failures, a lull, and a late surge.
    "counts": lambda: nh.event_table(
        range(1, 9), counts=[80, 40, 20, 9, 12, 30, 60, 90]
    ),
    "fleet": dated_fleet,
    "lifetimes": load_generator_fans,
}


@cache
def report(kind):
    # Cross-validation is most of the cost, so only the shortest record gets it.
    with patch.object(models, "_MOST_ROWS_TO_VALIDATE", 10):
        covariates = ["site"] if kind == "fleet" else None
        return nh.analyze(RECORDS[kind](), covariates=covariates)


@pytest.mark.parametrize("kind", RECORDS)
def test_the_answers_come_in_order_and_as_strict_json(kind):
    contents = report(kind).to_dict()
    expected = [
        "title",
        "summary",
        "data",
        "trend",
        "life",
        "forecast",
        "systems",
        "models",
    ]
    own = {"systems": "fleet", "life": "lifetimes"}
    assert list(contents) == [k for k in expected if own.get(k, kind) == kind]
    assert json.loads(json.dumps(contents, allow_nan=False)) == contents
    text = " ".join(str(report(kind)).split())
    assert text.index(contents["trend"]["text"][0]) < text.index("What was read -")
    assert contents["forecast"]["text"][0] in contents["summary"]["text"]


def test_the_forecast_and_its_record_are_the_ensembles():
    X, found = RECORDS["series"](), report("series").to_dict()
    assert found["trend"]["verdict"] == "better"
    rows = pd.DataFrame(found["forecast"]["failures"]).set_index("horizon")
    assert rows.equals(nh.EnsembleProcess().fit(X).forecast(rows.index))
    covered = sum(trial["covered"] for trial in found["forecast"]["backtest"])
    assert f"{covered} of the 6 intervals covered" in " ".join(
        found["forecast"]["text"]
    )


def test_a_late_surge_is_not_passed_over_as_steady():
    found = report("counts").to_dict()
    assert (found["trend"]["verdict"], found["trend"]["lately"]) == ("steady", "worse")
    assert found["trend"]["test"] == "quasi-Poisson regression"
    assert "Held-out score" in str(report("counts"))


def test_a_dated_fleet_is_observed_to_the_last_date_and_says_so():
    data = report("fleet").to_dict()["data"]
    assert data["time_watched"] == pytest.approx(8 * data["end"])
    assert (data["first_date"], data["unit"]) == ("2023-01-01", "days")
    assert "end at the log's last date" in data["notes"][0]
    assert re.search(r"quarter \(to 2024-0\d-\d\d\)", str(report("fleet")))


@pytest.mark.slow
def test_the_worst_system_is_named_and_stays_text():
    systems = report("fleet").to_dict()["systems"]
    assert systems["worst"][0]["system"] == ODD_NAME
    assert systems["covariates"][0]["name"] == "site=south"
    assert systems["clearly_worse"] == [ODD_NAME]
    assert "\x1b" not in str(report("fleet"))
    page = Page(report("fleet").to_html())
    assert "<b>$x_{2$</b>" in page.text
    assert "b" not in page.tags


def test_lifetimes_get_their_wear_and_survival():
    found = report("lifetimes").to_dict()
    assert found["trend"]["verdict"] == "steady"
    assert found["trend"]["shape"] == pytest.approx(1.058, abs=1e-3)
    names = [row["model"] for row in found["models"]["ranking"]]
    assert "RenewalProcess(weibull)" not in names
    # The Weibull that scipy fits to the fans.
    shape, scale = 1.0584, 26297
    row = found["models"]["reliability"][-1]
    assert row["estimate"] == pytest.approx(
        np.exp(-((row["t"] / scale) ** shape)), 1e-3
    )
    b10, mean = found["life"]["b10"], found["life"]["mean_life"]
    assert b10["estimate"] == pytest.approx(scale * (-np.log(0.9)) ** (1 / shape), 1e-3)
    assert mean["estimate"] == pytest.approx(scale * gamma(1 + 1 / shape), 1e-3)
    assert b10["lower"] < b10["estimate"] < b10["upper"] < mean["lower"]


def test_the_forecast_for_lifetimes_is_of_first_failures(only):
    only("forecast")
    (row,) = nh.analyze(load_generator_fans(), horizon=1e7).to_dict()["forecast"][
        "failures"
    ]
    assert row["expected"] <= row["upper"] == 70 - 12


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("kind", RECORDS)
def test_the_page_holds_its_pictures_and_is_that_of_the_notebook(
    kind, tmp_path, monkeypatch
):
    if kind != "fleet":
        # Rendering is slow, and the browser's test looks at that of the fleet.
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    html = report(kind).to_html(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_bytes().decode() == html
    assert report(kind)._repr_html_() in html
    page = Page(html)
    assert len(page.links) >= 2
    assert all(link.startswith("data:image/png") for link in page.links)
    assert "not drawn" not in page.text


def test_without_matplotlib_the_page_says_how_to_get_pictures(monkeypatch, only):
    only("trend")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    page = Page(nh.analyze(load_generator_fans()).to_html())
    assert "img" not in page.tags
    assert "pip install matplotlib" in page.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "above 0"),
        ({"level": 95}, "level"),
        ({"covariates": "x"}, "'x'"),
        ({"covariates": "load"}, "'load'"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        nh.analyze(nh.event_table([3, 9, 10.5, 14]).assign(load=np.nan), **options)


CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_PROBE = """<script>onload = () => document.title = JSON.stringify({
    pictures: [...document.images].map(image => image.naturalWidth),
    overflows: document.documentElement.scrollWidth > innerWidth,
    bold: document.querySelectorAll("b").length,
    headings: document.querySelectorAll("h2").length,
})</script>"""


@pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on the PATH")
def test_a_browser_shows_the_page(tmp_path):
    page = tmp_path / "report.html"
    page.write_text(report("fleet").to_html() + _PROBE, encoding="utf-8")
    switches = "headless disable-gpu disable-quic no-first-run disable-sync dump-dom"
    switches += " disable-background-networking disable-component-update"
    switches += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *(f"--{switch}" for switch in switches.split())]
    command += [f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    seen = json.loads(re.search("<title>(.*?)</title>", dom)[1])
    assert len(seen["pictures"]) == 3
    assert min(seen.pop("pictures")) > 1000
    assert seen == {"overflows": False, "bold": 0, "headings": 6}
