"""Draw the README's picture: two forecasts from NTDS, and what happened next.

The exponential process is the customary model of this data, and the delayed
S-shaped process has the least AIC.

    python examples/readme_picture.py [FILE]
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

from sklearn_nhpp import DelayedSShapedProcess, ExponentialProcess
from sklearn_nhpp.datasets import load_ntds

DEFAULT = Path(__file__).resolve().parents[1] / "docs" / "images" / "ntds.png"
LEGEND = [
    "Observed",
    "Later failures",
    "DelayedSShapedProcess",
    "ExponentialProcess",
    "95% confidence band",
    "95% forecast interval",
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", default=DEFAULT)
    path = parser.parse_args().file

    known = load_ntds()
    later = load_ntds(full=True).iloc[len(known) :]
    figure = Figure((7.2, 3.8), layout="constrained")
    ax = figure.subplots()
    ExponentialProcess().fit(known).plot(ax=ax, horizon=620)
    DelayedSShapedProcess().fit(known).plot(ax=ax, horizon=620, band=False)
    dots = {"color": "0.15", "ms": 4, "zorder": 4, "label": "Later failures"}
    ax.plot(later["stop"], later["prior"] + 1, "o", **dots)
    ax.set(xlabel="Day", xlim=(0, 870))
    ax.set_title("NTDS software failures: fitted to day 250, then forecast")
    ax.spines[["top", "right"]].set_visible(False)
    drawn = {artist.get_label(): artist for artist in [*ax.lines, *ax.collections]}
    listed = [drawn[label] for label in LEGEND]
    ax.legend(handles=listed, loc="upper left", fontsize=9, frameon=False)
    figure.savefig(path, dpi=110, metadata={"Software": None})
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
