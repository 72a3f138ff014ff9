"""Try the forecasts on real records and in simulation, for docs/forecasts.md.

    python benchmarks/forecast_trials.py [PART ...] [--data FOLDER] [--runs N] [--quick]

The parts operations, season, sources, costs, series, others, rises, remaining and
tuning read public records from FOLDER; simulated and seasonless do not. All run by
default.
"""

import argparse
import warnings
from pathlib import Path

from forecasting import costs, operations, records, simulations, tuning
from joblib import Parallel

from sklearn_nhpp.exceptions import NHPPWarning

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
PARTS = {
    "operations": operations.compared,
    "season": operations.seasonal,
    "sources": operations.sources_left_out,
    "costs": costs.forecasts,
    "series": records.series,
    "others": records.others,
    "rises": operations.rises,
    "remaining": records.remaining,
    "tuning": tuning.projects_left_out,
    "simulated": simulations.simulated,
    "seasonless": simulations.seasonless,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, default=DATA, help="the public records")
    parser.add_argument(
        "--runs", type=int, default=300, help="for the main simulated cases"
    )
    parser.add_argument("--only", default="", help="a pattern for the cases to run")
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    parser.add_argument("--peers", help="a Python that has statsforecast, for AutoETS")
    parser.add_argument("--n-jobs", type=int, help="the number of workers")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    options.parallel = Parallel(n_jobs=options.n_jobs)
    warnings.simplefilter("ignore", NHPPWarning)
    for name in options.parts or PARTS:
        part = PARTS[name]
        print(f"\n{part.__doc__.splitlines()[0]}")
        if part.__module__ != simulations.__name__ and not options.data.is_dir():
            print(f"Skipped: there are no records in {options.data}.")
            continue
        for text in part(options):
            print(text, flush=True)


if __name__ == "__main__":
    main()
