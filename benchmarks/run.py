"""Regenerate the measured figures of the docs.

    python benchmarks/run.py [PAGE ...] [--list] [--quick]

The docs are the list of studies: this runs every command of the form
``python benchmarks/...`` that a page quotes, in backticks or in a shell block, and
the papers' scripts. To add a study, put a script that takes ``--quick`` in this folder
and quote its command beside its figures. A timing is a module in ``speed/`` with a
function ``run(quick)``.
"""

import argparse
import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = {page.stem: page for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
# An inline command may be wrapped over lines; one in a shell block has its own line.
COMMAND = re.compile(r"`python (benchmarks/[^`]+)`|^python (benchmarks/.+)$", re.M)


def quoted_commands(pages):
    """Return each distinct command's arguments, with the pages that quote it."""
    commands = {}
    for name in pages:
        for inline, block in COMMAND.findall(PAGES[name].read_text(encoding="utf-8")):
            arguments = tuple(shlex.split(" ".join((inline or block).split())))
            if arguments[0] != "benchmarks/run.py":
                commands.setdefault(arguments, []).append(name)
    if "papers" in pages:
        table = PAGES["papers"].read_text(encoding="utf-8")
        for script in re.findall(r"^\| `(\w+\.py)`", table, re.M):
            commands[(f"examples/papers/{script}",)] = ["papers"]
    return commands


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", help="such as fleets; all by default")
    parser.add_argument("--list", action="store_true", help="only print the commands")
    parser.add_argument("--quick", action="store_true", help="only show that they run")
    options = parser.parse_args()
    if unknown := set(options.pages) - set(PAGES):
        parser.error(f"there is no page {unknown.pop()!r}")
    failed = []
    for arguments, pages in quoted_commands(options.pages or sorted(PAGES)).items():
        command = f"python {shlex.join(arguments)}"
        print(f"{command}  # {', '.join(dict.fromkeys(pages))}", flush=True)
        if not options.list:
            size = ["--quick"] if options.quick else []
            if subprocess.run([sys.executable, *arguments, *size], cwd=ROOT).returncode:
                failed.append(command)
            print()
    if failed:
        sys.exit("These failed:\n" + "\n".join(failed))


if __name__ == "__main__":
    main()
