"""Test failure data for a trend, rank the models, and forecast with the best.

With no argument this analyses two bundled data sets. With FILE it analyses your own
log: CSV, TSV, plain text or .xlsx. The columns are recognised from their headers;
the options, which are the arguments of read_events, settle whatever is unclear.
"""

import argparse
import os
import re
import sys
import textwrap
import warnings

import pandas as pd

from sklearn_nhpp import compare, read_events
from sklearn_nhpp.datasets import load_badush, load_ntds
from sklearn_nhpp.exceptions import NHPPWarning
from sklearn_nhpp.stats import laplace_test

WIDTH = 80
#: Above this, cross-validation is slow and adds little to the AIC.
MOST_ROWS_TO_VALIDATE = 20_000
COLUMNS = {
    "log_likelihood": "{:.2f}",
    "aic": "{:.2f}",
    "weight": "{:.3f}",
    "cv_score": "{:.2f}",
    "status": "{}",
}


def say(text):
    print(textwrap.fill(text, WIDTH, break_on_hyphens=False))


def heading(text):
    print(f"\n{text}\n{'-' * len(text)}")


def holds_lifetimes(X):
    """Tell whether each row is a separate unit, watched from new."""
    is_fresh = (X[["start", "prior", "count"]] == 0).all(axis=None)
    return is_fresh and X["system"].nunique() > 1


def describe_trend(X):
    if holds_lifetimes(X):
        return "Not tested: these are lifetimes of separate units."
    try:
        statistic, pvalue = laplace_test(X)
    except ValueError as refusal:
        return f"Not tested. {refusal}"
    direction = "rising" if statistic > 0 else "falling"
    verdict = f"the failure rate is {direction}" if pvalue < 0.05 else "no clear trend"
    return f"Laplace test {statistic:.2f}, p = {pvalue:.2g}: {verdict}."


def report_ranking(X):
    """Print the comparison, and return the best model."""
    table = compare(X, cv=None if len(X) <= MOST_ROWS_TO_VALIDATE else False)
    if table["status"].iloc[0] == "failed":
        raise ValueError(f"No model could be fitted. {table['note'].iloc[0]}")
    heading("Models, best first")
    shown = table[list(COLUMNS)].dropna(axis="columns", how="all")
    formats = {name: COLUMNS[name].format for name in shown}
    print(shown.to_string(formatters=formats, index_names=False, na_rep="-"))
    print()
    say(
        "A lower AIC is better, and the weight is a model's share of the evidence. A "
        "higher cv_score predicts held-out failures better. A boundary fit is a limit "
        "case of its model."
    )
    for place, (name, row) in enumerate(table.iterrows()):
        if place == 0 and row["note"]:
            say(f"{name}: {row['note']}")
        elif row["status"] not in ("optimum", "boundary"):
            first_sentence = row["note"].split(". ")[0].rstrip(".")
            say(f"{name}: {first_sentence}.")
    return table["estimator"].iloc[0]


def report_forecast(model, X, horizons):
    horizons = horizons or [float(f"{model.end_ * share:.2g}") for share in (0.1, 0.5)]
    if holds_lifetimes(X):
        heading("Share of new units that survive to each age, with 95% limits")
        table = model.confidence_band(horizons, "reliability").rename_axis("age")
    else:
        whose = "all systems" if X["system"].nunique() > 1 else "the system"
        heading(f"Further failures of {whose}, with 95% limits")
        table = model.forecast(horizons).rename_axis("in the next")
    print(table.reset_index().to_string(index=False, float_format=number))


def number(value):
    return f"{value:.0f}" if 1000 <= value < 1e15 else f"{value:.4g}"


def analyse(title, X, horizons):
    print(f"{'=' * WIDTH}\n{title}\n{'=' * WIDTH}")
    heading("Trend")
    say(describe_trend(X))
    model = report_ranking(X)
    heading("The best model")
    print(model.summary())
    report_forecast(model, X, horizons)
    print()


def name_or_number(text):
    return int(text) if text.isdecimal() else text


def or_false(convert):
    """Let the word "false" stand for False, as in read_events(system=False)."""

    def value(text):
        return False if text.lower() == "false" else convert(text)

    return value


def age_or_date(text):
    try:
        return float(text)
    except ValueError:
        return pd.Timestamp(text)


def flag(text):
    word, _, meaning = text.rpartition("=")
    return word, int(meaning)


def separator(text):
    return "\t" if text in ("tab", r"\t") else text


def make_parser():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE")
    add(
        "--horizon", type=float, action="append", help="how far to forecast; repeatable"
    )

    title = "columns, by name or by position from 0"
    add = parser.add_argument_group(title).add_argument
    column = {"type": name_or_number, "metavar": "COLUMN"}
    add("--time", **column, action="append", help="ages or dates; twice for date, hour")
    add("--gap", **column, help="times between failures")
    add("--lifetime", **column, help="lives of separate units")
    column["type"] = or_false(name_or_number)
    add("--system", **column, help="names of systems, or false for none")
    add("--event", **column, help="failure or end of observation, or false")
    add("--count", **column, help="failures in each period, or false")

    add = parser.add_argument_group("what the cells mean").add_argument
    switch = argparse.BooleanOptionalAction
    add("--start", type=age_or_date, help="age or ISO date at which observation began")
    add("--end", type=age_or_date, help="age or ISO date at which it stopped")
    add("--unit", help="unit for dates and durations: D (default), W, h, min, s, ms")
    add("--flags", type=flag, action="append", metavar="WORD=1|0", help="an event word")
    add("--cumulative", action=switch, help="the counts are running totals")
    add("--newest-first", action=switch, help="the gaps run from the latest back")
    add("--dayfirst", action=switch, help="01/02/2024 is the first of February")
    add("--date-format", help="a strptime format, serial or unix")
    add("--timezone", help="such as Europe/Paris")
    add("--decimal", metavar="MARK", help="a point or a comma")

    add = parser.add_argument_group("the layout of the file").add_argument
    add("--sep", type=or_false(separator), help="a character, tab, or false for none")
    add("--encoding", help="such as cp1256")
    add("--sheet", type=name_or_number, help="name or position of a workbook's sheet")
    add("--header-row", type=or_false(int), metavar="ROW", help="from 1, or false")
    add("--skip-rows", type=int, nargs="*", metavar="ROW", help="rows to leave out")
    return parser


def read_file(path, options):
    if "time" in options:
        first, *others = options["time"]
        options["time"] = (first, *others) if others else first
    if "flags" in options:
        options["flags"] = dict(options["flags"])
    try:
        X = read_events(path, **options)
    except OSError as error:
        sys.exit(f"Error: cannot read {path}: {error.strerror or error}")
    if X["system"].nunique() == 1 and not X["count"].any():
        say(describe_reading(X, options))
    return X


def describe_reading(X, options):
    """Say what was assumed, as a list of lifetimes looks like one system's log."""
    text = f"Read as one system, with {X['event'].sum()} failures "
    text += f"up to age {number(X['stop'].max())}"
    if "gap" in options:
        return f"{text}."
    return (
        f"{text}; ages and dates are sorted, whatever their order in the file. If each "
        "row is a separate unit or measurement, pass --lifetime COLUMN; if it is the "
        "time since the last failure, --gap COLUMN."
    )


def spell_options(message, names):
    """Say how the Python arguments that a message names are written here."""
    switches = ("cumulative", "newest_first", "dayfirst")
    spellings = [
        f"--{option} or --no-{option}" if name in switches else f"--{option} VALUE"
        for name in names
        if re.search(rf"\b{name}=|`{name}`", message)
        for option in [name.replace("_", "-")]
    ]
    return message + f"\nOn the command line that is {', '.join(spellings)}." * bool(
        spellings
    )


def main():
    parser = make_parser()
    arguments = vars(parser.parse_args())
    path, horizons = arguments.pop("file"), arguments.pop("horizon")
    options = {name: value for name, value in arguments.items() if value is not None}
    if path is None and options:
        parser.error("the options for reading a file need a FILE")
    with warnings.catch_warnings():
        warnings.simplefilter("default", NHPPWarning)
        warnings.showwarning = lambda message, *_: say(f"Note: {message}")
        try:
            if path is None:
                analyse(
                    "Badush: stops of a cement mill, in days", load_badush(), horizons
                )
                analyse("NTDS: software failures, in days", load_ntds(), horizons)
            else:
                analyse(path, read_file(path, options), horizons)
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader has left, as `head` does; Python would flush again on exit.
            sys.stdout = open(os.devnull, "w")  # noqa: SIM115
            sys.exit(1)
        except (ValueError, ImportError) as error:
            sys.exit(f"Error: {spell_options(str(error), arguments)}")


if __name__ == "__main__":
    main()
