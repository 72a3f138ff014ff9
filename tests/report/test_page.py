"""The page survives a failed write, a user's settings and any script."""

import errno
import os
import sys

import matplotlib
import pytest
from matplotlib.figure import Figure

from sklearn_nhpp import analyze
from sklearn_nhpp._report import command
from sklearn_nhpp._report.report import Report
from sklearn_nhpp._report.sections import Picture, Section
from sklearn_nhpp.plots._canvas import add_fallback_fonts


def report_with(label):
    picture = Picture("A picture", lambda ax: ax.set(yticks=[0], yticklabels=[label]))
    return Report("Title", [Section("data", "Heading", ["Text", picture])])


def test_a_failed_write_leaves_the_old_page_and_names_it(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    page = tmp_path / "report.html"
    page.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="report.html"):
        Report("Title", []).to_html(page)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_running_out_of_memory_is_one_plain_message(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(command, "report_on", exhausted)
    with pytest.raises(SystemExit, match="^Error: there is not enough memory"):
        command.main(["--example", "ntds"])


def test_tex_in_the_users_settings_does_not_reach_the_page():
    with matplotlib.rc_context({"text.usetex": True}):
        assert "<img" in report_with("pump_1 & 5%").to_html()
        assert matplotlib.rcParams["text.usetex"]


def test_a_name_gets_a_font_that_has_its_characters():
    # Of matplotlib's own fonts, STIX has this kana and DejaVu Sans has not.
    assert "<img" in report_with("\u306e").to_html()
    ax = Figure().subplots()
    ax.set_xlabel("\u306e")
    assert add_fallback_fonts(ax) == ""
    assert len(ax.xaxis.label.get_fontfamily()) == 2


def test_a_name_that_no_font_has_is_explained_and_not_drawn_as_boxes(monkeypatch):
    monkeypatch.setattr("sklearn_nhpp.plots._canvas._family_with", lambda _: None)
    page = report_with("\u6cf5").to_html()
    assert "<img" not in page
    assert "None of the fonts" in page


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_progress_bar_is_not_written_to_a_pipe(
    is_terminal, capsys, monkeypatch, only
):
    only()
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    analyze(range(1, 2500))
    assert ("analyze" in capsys.readouterr().err) == is_terminal
