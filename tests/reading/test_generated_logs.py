"""Logs of known truth under any headers: the reading is right, or a candidate is."""

import random
from itertools import accumulate

import pandas as pd
import pytest

from tests.reading.advice import n_failures, offers, outcome

HEADERS = {
    "time": "Time|Age|Operating hours|Hours|t|Mileage|x|Laufzeit|Odometer|Days",
    "date": "Date|Failure date|Reported on|Created|Timestamp|RPT_DT|Datum|Occurred",
    "gap": "TBF|Gap|Time between failures|ivl",
    "life": "Life|Lifetime|Life hours|dur",
    "period": "Week|Time|Day|T",
    "system": "Asset|System|Machine ID|Unit|ID|Host|Kit|Rig|Vehicle|obj|Tag",
    "event": "Event|Status|Failed|d|flag|Outcome|Type|What",
    "count": "Count|Failures|Bugs|n|k|Crashes|Number of failures",
    "total": "Total|CFC|sum",
    "quantity": "Qty|Count|n|w|Frequency",
    "entry": "Start|From|Entry|tstart|a",
    "stop": "Stop|To|End|tstop|Time|b",
    "kind": "Work type|Type|Order type|Art|z",
}
FLAGS = "1 0|yes no|F S|Failed Censored|Fail End|TRUE FALSE|F C|1 -1|kaputt heil"
KINDS = "Corrective Preventive|CM PM|Bug Story|PM01 PM02|Breakdown Inspection"
OTHERS = {
    "Cost|Parts $|Kosten": range(20, 3000),
    "Severity|Priority": range(1, 5),
    "Notes|Description": ["", "seal leak", "belt worn, replaced", "ok"],
    "Work order|Ticket": range(10**5, 10**8),
    "Technician|Reported by": ["Ann", "Bo", "Cy"],
    "Cause|Failure mode|Component": ["pump", "valve", "motor"],
    "Job status": ["Open", "Closed"],
    "Safety|Permit": "YN",
}
LAYOUTS = "ages|ends|dates|orders|intervals|gaps|lifetimes|life table|counts|totals"
YEARS = {"start": "2021-01-01", "end": "2024-01-01"}


def pick(rng, choices):
    return rng.choice(choices.split("|"))


def fleet(rng, layout):
    """Return columns by role, the arguments, and the failures and systems."""
    names = [rng.choice(["P-{}", "10{}", "{}"]).format] * rng.choice([1, 3, 8])
    rows = []
    for number, name in enumerate(names, 1):
        ages = sorted(rng.sample(range(1, 900), rng.randint(3, 12)))
        rows += [
            (name(number), a, b, b == ages[-1])
            for a, b in zip([0, *ages], ages, strict=False)
        ]
    if layout != "gaps" and rng.random() < 0.5:
        rows.sort(key=lambda row: row[2])
    system, entry, age, is_last = map(pd.Series, zip(*rows, strict=True))
    flags = is_last.map(dict(enumerate(pick(rng, FLAGS).split())).get)
    dates = pd.Timestamp(YEARS["start"]) + pd.to_timedelta(age, "D")
    failed, other = pick(rng, KINDS).split()
    kinds = [failed, other, *rng.choices([failed, other], [3, 2], k=len(rows) - 2)]
    columns, options, failures = {
        "ages": ({"time": age}, {"end": 1000}, len(rows)),
        "ends": ({"time": age, "event": flags}, {}, (~is_last).sum()),
        "dates": ({"date": dates}, YEARS, len(rows)),
        "orders": ({"date": dates, "kind": kinds}, YEARS, kinds.count(failed)),
        "intervals": (
            {"entry": entry, "stop": age, "event": flags},
            {},
            (~is_last).sum(),
        ),
        "gaps": ({"gap": age - entry}, {"end": "failure"}, len(rows)),
    }[layout]
    columns |= {"system": system} if len(names) > 1 else {}
    return columns, options, (failures, len(names))


def units(rng, layout):
    failed = [True, False, *rng.choices([True, False], k=rng.randint(3, 50))]
    words = pick(rng, FLAGS).split()
    columns = {"life": rng.sample(range(1, 900), len(failed))}
    columns["event"], sizes = [words[not each] for each in failed], [1] * len(failed)
    if layout == "life table":
        sizes = columns["quantity"] = [
            rng.randint(1, 3 if each else 40) for each in failed
        ]
    failures = sum(size for size, each in zip(sizes, failed, strict=True) if each)
    return columns, {}, (failures, sum(sizes))


def periods(rng, layout):
    counts = [rng.randint(0, 9) for _ in range(rng.randint(5, 30))]
    columns = {"period": range(1, len(counts) + 1), "count": counts}
    columns |= {"total": list(accumulate(counts))} if layout == "totals" else {}
    return columns, {}, (sum(counts), 1)


def random_log(rng):
    layout = pick(rng, LAYOUTS)
    make = (
        units
        if "life" in layout
        else periods
        if layout in ("counts", "totals")
        else fleet
    )
    columns, options, truth = make(rng, layout)
    frame = pd.DataFrame({pick(rng, HEADERS[role]): v for role, v in columns.items()})
    for names in rng.sample(list(OTHERS), rng.choice([0, 0, 1, 2, 3, 6])):
        frame[pick(rng, names)] = rng.choices(OTHERS[names], k=len(frame))
    if rng.random() < 0.5:
        frame = frame[rng.sample(list(frame), frame.shape[1])]
    return frame.to_csv(index=False, sep=rng.choice(",,;\t")), options, truth


def leads_to(truth, text, options, n_rounds):
    """Tell whether the reading is right, after following so many messages at most."""
    table, said = outcome(text, **options)
    assert len(said) <= 1
    if table is not None and (n_failures(table), table["system"].nunique()) == truth:
        return True
    ways = [way for message in said for way, _ in offers(message)]
    assert len(ways) <= 3
    return n_rounds > 0 and any(
        leads_to(truth, text, options | way, n_rounds - 1) for way in ways
    )


@pytest.mark.parametrize("seed", range(40))
def test_no_log_is_misread_in_silence(seed):
    text, options, truth = random_log(random.Random(seed))
    assert leads_to(truth, text, options, 0) or outcome(text, **options)[1]


@pytest.mark.slow
def test_the_reading_or_a_candidate_is_right():
    logs = [random_log(random.Random(seed)) for seed in range(200)]
    wrong = [log for log in logs if not leads_to(log[2], log[0], log[1], 1)]
    assert len(wrong) <= 10
    assert all(outcome(text, **options)[1] for text, options, _ in wrong)
