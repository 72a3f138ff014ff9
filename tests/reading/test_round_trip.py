"""A random log, written in a random dialect, reads back as the same table."""

import csv
import io
import random

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table

pytestmark = pytest.mark.filterwarnings("ignore:The log gives no end")

START = pd.Timestamp("2019-06-01")
HEADERS = {
    "time": ["time", "Failure time (h)", "Operating hours", "age"],
    "gap": ["gap", "TBF", "Time between failures (h)"],
    "date": ["date", "Failure date", "Reported on"],
    "system": ["system", "Asset", "Machine ID"],
    "event": ["event", "Status", "Failed?"],
    "note": ["Remarks", "Cost, net"],
}
DATE_FORMATS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y"]
FLAGS = [("0", "1"), ("no", "YES"), ("Censored", "Failure"), ("S", "F")]
MARKS = [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")]
NOTES = ["", "ok", 'a 2" seal; new', "one, two", "two\nlines", "12", "a|b\tc"]


def random_log(rng):
    rows = []
    for system in rng.sample(
        ["007", "7", "NA", "Pump 1", "Süd, alt"], rng.randint(3, 5)
    ):
        size, age = rng.choice([2, 5, 40]), 0
        for number in range(1, size + 1):
            gap = rng.randint(1, 8000) / 4
            age += gap
            event = int(number < size or rng.random() < 0.5)
            date = START + pd.Timedelta(days=int(age) + number)
            rows.append((system, age, gap, date, event, rng.choice(NOTES)))
    return pd.DataFrame(
        rows, columns=["system", "time", "gap", "date", "event", "note"]
    )


def write(log, form, rng):
    """Return a file's bytes, and the arguments that its ambiguities call for."""
    options = {}
    if form == "date":
        spelling = rng.choice(DATE_FORMATS)
        cells = log["date"].dt.strftime(spelling)
        if (log["date"].dt.day <= 12).all():
            options["dayfirst"] = spelling.startswith("%d")
    else:
        decimal, thousands = rng.choice(MARKS)
        marks = str.maketrans({".": decimal, ",": thousands})
        cells = [f"{value:,.2f}".translate(marks) for value in log[form]]
    flags = rng.choice(FLAGS)
    text = log.assign(**{form: cells}, event=[flags[flag] for flag in log["event"]])
    names = rng.sample([form, "system", "event", "note"], 4)
    rows = text[names].to_numpy().tolist()
    if rng.random() < 0.4:
        rows.reverse()
        options |= {"newest_first": True} if form == "gap" else {}
    if rng.random() < 0.3:
        rows = [[f" {cell} " for cell in row] for row in rows]
    for _ in range(rng.randint(0, 3)):
        rows.insert(rng.randint(0, len(rows)), rng.choice([[], [""] * 4]))
    if rng.random() < 0.2:
        options |= {role: names.index(role) for role in ("system", "event")}
        options["gap" if form == "gap" else "time"] = names.index(form)
    else:
        case = rng.choice([str.upper, str.lower, str])
        title = rng.choice([[], [["Failure log 2024"], []], [["Date:", "2024-05-01"]]])
        rows = [*title, [case(rng.choice(HEADERS[name])) for name in names], *rows]
    file = io.StringIO()
    csv.writer(
        file,
        delimiter=rng.choice(",;\t|"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n"]),
    ).writerows(rows)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    options |= {"encoding": encoding} if encoding == "cp1252" else {}
    return file.getvalue().encode(encoding), options


@pytest.mark.parametrize("seed", range(60))
def test_round_trip(read, seed):
    rng = random.Random(seed)
    log, form = random_log(rng), rng.choice(["time", "gap", "date"])
    start = START if form == "date" else None
    content, options = write(log, form, rng)
    assert_frame_equal(
        read(content, start=start, **options),
        event_table(log[["system", form, "event"]], start=start),
    )


PROSE = [
    "Update posted 1 year ago, on day 3 at time 4",
    "time; 3\ndate; 4",
    "Trace:\n\n2022-03-01 10:15:02,117 DEBUG a,,b=1\n" + "at line 7\n" * 120,
    'a 2" seal | 5 | hours',
    "age  12  days",
    "",
]


@pytest.mark.parametrize("seed", range(20))
def test_valid_csv_is_read_whatever_its_text(stops, seed):
    rng, file = random.Random(seed), io.StringIO()
    days = sorted(rng.sample(range(1, 28), rng.choice([2, 5, 20])))
    rows = [["Title of the report", rng.choice(["Posted", "Date"]), "Updates"]]
    rows += [
        [rng.choice(PROSE), f"2024-01-{1 + d:02}", rng.choice(PROSE)] for d in days
    ]
    csv.writer(file).writerows(rows)
    assert stops(file.getvalue(), start="2024-01-01") == days
