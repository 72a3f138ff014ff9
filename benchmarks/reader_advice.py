"""Measure how often a log under unusual headers is read right, or a candidate is.

The logs imitate exports in several trades and languages. Their headers and words
were chosen after the reader's rules were written; replace them after tuning on them. A
table is right if its failures, systems and sum of ages at failure are the true ones.

    python benchmarks/reader_advice.py [--runs N] [--quick]
"""

import argparse
import ast
import io
import re
import warnings
from collections import Counter

import numpy as np
import pandas as pd

from sklearn_nhpp import read_events

START, DAYS = pd.Timestamp("2019-03-01"), 1400
WINDOW = {"start": "2019-03-01", "end": "2023-06-01"}
HEADERS = {
    "date": "Raised|Call received|Data guasto|QMDAT|Constaté le|Meldedato|EVT_DTTM",
    "closed": "Signed off|Data chiusura|ACTFINISH|Erledigt am|Afgemeld",
    "system": "Plant item|Locomotive|Inverter|ASSETNUM|Matricola|Stroj|Grúa|Rame|Laite",
    "age": "Hubometer|Airframe hrs|Contaore|MTR_RDG|Zählerstand|Käyttötunnit|Motogodz.",
    "life": "Actuations|Time on test|Standzeit|Durata (h)|REVS|Endurance|Livslängd",
    "flag": "Disposition|Exit status|Esito|Befund|EOT_CD|Rotura|Défaillant|Wynik",
    "size": "Samples|No. of coupons|Prüflinge|Numerosità|UUT_QTY|Éprouvettes",
    "kind": "Job type|Maint. strategy|WORKTYPE|Tipo intervento|Auftragsart|Soort werk",
    "order": "Docket|Service call no.|WONUM|N. commessa|Folio|Arbeidsordre",
    "count": "New defects|Callouts|Guasti|Fehlermeldungen|FLT_CNT|Usterki|Incidencias",
    "period": "Build|Month in service|Settimana|Quincena|Testtag|Tydzień|PRD_NO",
    "gap": "Days between trips|Uptime|Ore tra guasti|Ausfallabstand|HRS_SNC|Écart (j)",
    "number": "Incident #|Ordinal|Progressivo|Löpnr|RECUR_NO",
    "state": "Operating mode|Unit status|Stato impianto|Toestand|EQ_ST_CD|Driftläge",
}
FLAGS = (
    "Ruptured/Intact|Burnt out/Still lit|rotto/integro|tak/nie|n.i.O./i.O.|F/C|"
    "kyllä/ei|Falla/Retirado sin falla|DEF/SURV"
)
KINDS = (
    "Reactive/Routine|Emergency repair/Statutory inspection|A guasto/Programmata|"
    "EM/PM|Instandsetzung/Wartung|Awaria/Przegląd"
)
STATES = (
    "Tripped/Online/Reserve shutdown|Forced outage/In service/Parked|"
    "Avaria/In marcia/In attesa|Defect/In bedrijf/Geen aanbod|FLT/RUN/IDL|"
    "Haveri/Drift/Väntar"
)
SPANS = (
    "Meter at fitting/Meter at removal|Prev. hours/Curr. hours|Ore iniziali/Ore finali|"
    "Beginstand/Eindstand|BEG_CYC/END_CYC|Od/Do"
)
NAMES = ["INV-{:02}", "47{:02}15", "Caldaia {}", "B7.AHU.{:03}", "{:06}", None]
WORDS = [
    "basalt",
    "gneiss",
    "quartz",
    "shale",
    "gabbro",
    "pumice",
    "schist",
    "marble",
    "granite",
    "dolomite",
]


def choose(rng, choices):
    return str(rng.choice(choices.split("|")))


def attributes(rng, size):
    """Columns that say nothing of when, or of what, failed."""
    makers = {
        "Parts spend|Importo|ACTMATCOST": lambda: rng.lognormal(5, 1, size).round(2),
        "Trade|Squadra|Ploeg": lambda: rng.choice(["ELEC", "Day gang", "Vendor"], size),
        "Comments|Annotazioni|LDTEXT": lambda: rng.choice(
            ["belt slack, retensioned", "sostituito filtro", "zie bijlage", ""], size
        ),
        "Urgency|WOPRIORITY|Schicht": lambda: rng.integers(1, 4, size),
        "Chargeable|Fatturabile|PTW_REQ": lambda: rng.choice(["Y", "N"], size),
        "Travel mins|Anfahrt (Min.)|RESP_MIN": lambda: rng.integers(0, 300, size),
        "Depot|Reparto|SITEID": lambda: rng.choice(["Quarry", "Sud", "Hal 3"], size),
        "Humidity %|Corrente A|Moment Nm": lambda: rng.normal(40, 9, size).round(1),
    }
    chosen = rng.choice(list(makers), rng.choice([0, 1, 2, 4, 6]), replace=False)
    return {choose(rng, names): makers[names]() for names in chosen}


def fleet(rng):
    """Return the failures of a Poisson fleet, in the order of time or by system."""
    n_systems, form = rng.choice([1, 4, 10]), NAMES[rng.integers(len(NAMES))]
    names = [form.format(at + 1) if form else WORDS[at] for at in range(n_systems)]
    system = np.repeat(names, 2 + rng.poisson(40 / n_systems, n_systems))
    days = rng.choice(np.arange(1, DAYS), len(system), replace=False)
    log = pd.DataFrame({"system": system, "age": days})
    return log.sort_values(["age"] if rng.random() < 0.6 else ["system", "age"])


def dated(rng, layout):
    log = fleet(rng)
    failures = log
    if layout == "work orders":
        words = choose(rng, KINDS).split("/")
        # Every system fails at least once.
        is_failure = (rng.random(len(log)) < 0.6) | ~log["system"].duplicated()
        log, failures = log.assign(kind=np.where(is_failure, *words)), log[is_failure]
    if layout == "order lines":
        log = log.assign(order=[f"C{8000 + at}" for at in range(len(log))])
        log = log.iloc[np.arange(len(log)).repeat(rng.integers(1, 4, len(log)))]
    form = choose(rng, "%Y-%m-%d|%d.%m.%Y|%m/%d/%Y|%d %b %Y")
    dates = START + pd.to_timedelta(log["age"], "D")
    log = log.drop(columns="age").assign(date=dates.dt.strftime(form))
    if rng.random() < 0.3:
        log["closed"] = (dates + pd.Timedelta(days=2)).dt.strftime(form)
    return log, WINDOW, (len(failures), log["system"].nunique(), failures["age"].sum())


def metered(rng, layout):
    log = fleet(rng)
    truth = len(log), log["system"].nunique(), log["age"].sum()
    if layout == "meter readings":
        return log, {"end": DAYS}, truth
    failed, ended = choose(rng, FLAGS).split("/")
    ends = log.groupby("system", as_index=False)["age"].max()
    ends = ends.assign(age=ends["age"] + rng.integers(1, 90, len(ends)), flag=ended)
    log = pd.concat([log.assign(flag=failed), ends])
    return log.sort_values(["system", "age"]), {}, truth


def life_test(rng, layout):
    size = rng.integers(8, 60)
    lifetimes, limits = 500 * rng.weibull(1.5, size), rng.uniform(100, 900, size)
    failed = lifetimes < limits
    ages = np.ceil(np.minimum(lifetimes, limits)).astype(int)
    log = pd.DataFrame(
        {"life": ages, "flag": np.where(failed, *choose(rng, FLAGS).split("/"))}
    )
    sizes = np.ones(size, int)
    if layout == "grouped life test":
        sizes = log["size"] = 1 + rng.poisson(np.where(failed, 0.3, 8))
    return log, {}, (sizes[failed].sum(), sizes.sum(), (sizes * ages)[failed].sum())


def counted(rng, layout):
    periods = np.arange(1, rng.integers(8, 40))
    counts = rng.poisson(12 * np.exp(-periods / 15))
    log = pd.DataFrame({"period": periods, "count": counts})
    return log, {}, (counts.sum(), 1, periods @ counts)


def intervals(rng, layout):
    """Runs that follow on from age 0, each ended by a failure or by a mere reading."""
    log = fleet(rng)
    failed = (rng.random(len(log)) < 0.7) | ~log["system"].duplicated()
    truth = failed.sum(), log["system"].nunique(), log["age"][failed].sum()
    opening, closing = choose(rng, SPANS).split("/")
    log.insert(1, opening, log.groupby("system")["age"].shift(fill_value=0))
    log["flag"] = np.where(failed, *choose(rng, FLAGS).split("/"))
    return log.rename(columns={"age": closing}), {}, truth


def gaps(rng, layout):
    """The time since the system's previous failure, in some logs numbered."""
    log = fleet(rng)
    ages = log.groupby("system")["age"]
    truth = len(log), log["system"].nunique(), log["age"].sum()
    if rng.random() < 0.5:
        log = log.assign(number=ages.cumcount() + 1)
    log = log.assign(gap=log["age"] - ages.shift(fill_value=0))
    return log.drop(columns="age"), {}, truth


def state_log(rng, layout):
    """A row for each change of state. Only a change to the first state is a failure."""
    log = fleet(rng)
    down, up, idle = choose(rng, STATES).split("/")
    failed = (rng.random(len(log)) < 0.7) | ~log["system"].duplicated()
    truth = failed.sum(), log["system"].nunique(), log["age"][failed].sum()
    stops = log.assign(state=np.where(failed, down, idle))
    # A system is back within days, and no later than the day of its next stop.
    back = log["age"] + rng.integers(0, 6, len(log))
    limit = log.groupby("system")["age"].shift(-1, fill_value=DAYS)
    restarts = log.assign(age=np.minimum(back, limit), state=up)
    stops.index = restarts.index = np.arange(len(log))
    log = pd.concat([stops, restarts]).sort_index(kind="stable")
    if rng.random() < 0.6:
        log = log.sort_values("age", kind="stable")
    form = choose(rng, "%Y-%m-%d|%d/%m/%Y|%d-%b-%Y|%Y/%m/%d")
    dates = START + pd.to_timedelta(log.pop("age"), "D")
    log.insert(1, "date", dates.dt.strftime(form).to_numpy())
    return log, WINDOW, truth


LAYOUTS = {
    "dated failures": dated,
    "work orders": dated,
    "order lines": dated,
    "meter readings": metered,
    "meter readings with ends": metered,
    "life test": life_test,
    "grouped life test": life_test,
    "counts by period": counted,
    "start-stop rows": intervals,
    "times between failures": gaps,
    "state log": state_log,
}


def random_log(rng, layout):
    log, options, truth = LAYOUTS[layout](rng, layout)
    if "system" in log and log["system"].nunique() == 1:
        log = log.drop(columns="system")
    log = log.rename(columns=lambda role: choose(rng, HEADERS.get(role, role)))
    log = log.assign(**attributes(rng, len(log)))
    if rng.random() < 0.5:
        log = log[rng.permutation(log.columns)]
    return log.to_csv(index=False, sep=choose(rng, ",|;|\t")), options, truth


def read(text, options, truth):
    """Return whether the table is right, what was said, and the candidates in it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            X = read_events(io.StringIO(text), **options)
        except ValueError as error:
            is_right, said = False, str(error)
        else:
            failures = X["event"] + X["count"]
            facts = failures.sum(), X["system"].nunique(), failures @ X["stop"]
            is_right, said = facts == truth, " ".join(str(w.message) for w in caught)
    ways = []
    for way in re.findall(r"With ((?:(?!With ).)*?): [\d,]+ failure", said):
        call = ast.parse(f"f({way})", mode="eval").body
        ways.append({each.arg: ast.literal_eval(each.value) for each in call.keywords})
    return is_right, said, ways


def verdict(text, options, truth):
    is_right, said, ways = read(text, options, truth)
    if is_right or not said:
        return ("right, questioned" if said else "right") if is_right else "silent"
    seconds = [(way, read(text, options | way, truth)) for way in ways]
    if any(result[0] for _, result in seconds):
        return "offered"
    for way, (_, _, more) in seconds:
        if any(read(text, options | way | each, truth)[0] for each in more):
            return "offered next"
    return "not offered"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50, help="logs of each layout")
    parser.add_argument("--quick", action="store_true")
    given = parser.parse_args()
    n_runs, rng = 1 if given.quick else given.runs, np.random.default_rng(0)
    verdicts = [
        "right",
        "right, questioned",
        "offered",
        "offered next",
        "not offered",
        "silent",
    ]
    tallies = {
        layout: Counter(verdict(*random_log(rng, layout)) for _ in range(n_runs))
        for layout in LAYOUTS
    }
    tallies["all"] = sum(tallies.values(), Counter())
    print(f"| layout | {' | '.join(verdicts)} |\n|---|{'---:|' * len(verdicts)}")
    for layout, tally in tallies.items():
        shares = (f"{tally[each] / tally.total():.1%}" for each in verdicts)
        print(f"| {layout} | {' | '.join(shares)} |")


if __name__ == "__main__":
    main()
