"""The command ``sklearn-nhpp``."""

import json
import os
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from sklearn_nhpp import datasets
from sklearn_nhpp._report.analysis import check_questions, report_on
from sklearn_nhpp._report.options import make_parser, reading_options, spell_options
from sklearn_nhpp._report.record import read_log
from sklearn_nhpp._report.sections import Questions

_OWN = ("log", "example", "report", "json")


def main(argv: Sequence[str] | None = None) -> None:
    """Report on a log. Any error is one plain message, with a non-zero exit."""
    parser = make_parser()
    given = parser.parse_args(argv)
    arguments = {k: value for k, value in vars(given).items() if k not in _OWN}
    spell = partial(spell_options, names=arguments)
    try:
        options = reading_options(arguments)
    except ValueError as error:
        parser.error(str(error))
    asked = Questions(**{k: options.pop(k) for k in Questions._fields if k in options})
    if (given.log is None) == (given.example is None):
        parser.error("give either a LOG or --example")
    if given.example and options:
        parser.error("the options for reading a file need a LOG")
    try:
        _check_destination(given.report, given.log)
        example = given.example and getattr(datasets, f"load_{given.example}")
        source = example() if example else given.log
        inquiry = read_log(source, check_questions(asked), **options)
        inquiry.spell = spell
        if example:
            inquiry.reading.title = f"Example: {given.example}"
        report = report_on(inquiry)
        if given.report:
            report.to_html(given.report)
        _print(json.dumps(report.to_dict(), indent=2) if given.json else str(report))
        if given.report:
            print(f"The report is in {given.report}.", file=sys.stderr)
    except BrokenPipeError:
        # The reader has left, as `head` does; Python would flush again on exit.
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        name = error.filename or "a file or stream"
        sys.exit(f"Error: cannot use {name}: {error.strerror or error}.")
    except MemoryError:
        sys.exit(
            "Error: there is not enough memory for this log. Read a part of it, with "
            "--where or --since."
        )
    except (ValueError, ImportError) as error:
        sys.exit(f"Error: {spell(str(error))}")


def _check_destination(report: str | None, log: str | None) -> None:
    """Refuse, before any long work, a page that would be lost or would cost the log."""
    if report is None:
        return
    path = Path(report).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--report takes the name of an .html file; got {report!r}.")
    if log and path.exists() and path.samefile(log):
        raise ValueError("--report would write over the log. Name another file.")
    if not path.parent.is_dir():
        raise ValueError(f"There is no folder {str(path.parent)!r} for the report.")


def _print(text: str) -> None:
    # A name that the terminal's encoding lacks must not cost the whole report.
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
