"""Run the gallery, and save each picture where the manual's pages show it.

python examples/save_pictures.py [FOLDER]
"""

import runpy
import sys
from pathlib import Path

from matplotlib import pyplot

HERE = Path(__file__).resolve().parent


def main():
    folder = Path(sys.argv[1]) if sys.argv[1:] else HERE.parent / "docs" / "images"
    pyplot.switch_backend("agg")
    for script in sorted(HERE.glob("plot_*.py")):
        figure = runpy.run_path(str(script))["figure"]
        path = folder / f"{script.stem.removeprefix('plot_')}.png"
        figure.savefig(path, dpi=90, metadata={"Software": None})
        pyplot.close(figure)


if __name__ == "__main__":
    main()
