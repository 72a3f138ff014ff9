"""Advice that has been run: each candidate reading is tried, and its outcome shown."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import pandas as pd

from sklearn_nhpp._data.columns.cells import Arguments, Contradiction, Question
from sklearn_nhpp._reader.reading import FORMS, Reading, write_arguments
from sklearn_nhpp._reader.roles import interleave

#: The most candidates in one message, and the most that are run for one question.
MOST_OFFERED, _MOST_RUNS = 3, 24
#: A candidate may need so many further arguments, as `time=` may need `dayfirst=`.
_DEPTH = 3
_MOST_QUESTIONS = 5
#: Arguments about particular rows, which a sample may lack.
_OF_ROWS = {"since", "until", "skip_rows", "missing", "distinct"}


class Result(NamedTuple):
    """What a reading gave: a table, the complete reading, and the open questions."""

    table: pd.DataFrame
    reading: Reading
    questions: list[Question]
    #: The number of records that were read, if they were only the file's first.
    n_sampled: int | None = None


#: Reads the file; if the flag is set, a sample of a long one will do.
Run = Callable[[Reading, bool], Result]


def describe(table: pd.DataFrame, form: str | None) -> str:
    """Say what a table holds, so that a user can tell whether it is the one meant."""
    n_failures = int(table["event"].sum() + table["count"].sum())
    systems = table["system"].array  # the rows of each stand together
    n_systems = int((systems[1:] != systems[:-1]).sum()) + 1
    if form == "lifetime":
        return f"{counted(n_failures, 'failure')}, {n_systems - n_failures:,} running"
    return f"{counted(n_failures, 'failure')} of {counted(n_systems, 'system')}"


def counted(number: int, noun: str) -> str:
    """Write a number with its noun."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _outcome(result: Result) -> str:
    table = result.table
    text = describe(table, result.reading.form)
    if result.reading.form != "lifetime":
        exposure = float((table["stop"] - table["start"]).sum())
        amount = f"{exposure:,.0f}" if exposure >= 1000 else f"{exposure:.4g}"
        text += f" in {amount} {table.attrs.get('unit', 'units of time')} at risk"
        if isinstance(origin := table.attrs.get("origin"), str):
            text += f" from {origin[:10]}"
    if n_uncounted := table.attrs.get("uncounted"):
        text += f", and {n_uncounted:,} uncounted at the start"
    if result.n_sampled:
        text += f", in the first {result.n_sampled:,} rows"
    return text


class Adviser:
    """Runs the candidates of a file's questions, and words the answers."""

    def __init__(self, run: Run, asked: Reading) -> None:
        self._run, self._asked = run, asked
        #: For each question, why its first candidate could not be read.
        self._failures: dict[Question, str] = {}

    def refusal(self, question: Question) -> str:
        """Word a question that left no table."""
        offers = list(islice(self._offers(question, None), MOST_OFFERED))
        return _line(question, offers or [self._failures.get(question, "")])

    def warning(self, present: Result) -> str:
        """Word the open questions, a line for each; it is empty if none remains."""
        answers: dict[Question, list[str]] = {}
        for question in present.questions:
            if len(answers) < _MOST_QUESTIONS or not question.confirm:
                room = max(MOST_OFFERED - sum(map(bool, answers.values())), 1)
                offers = list(islice(self._offers(question, present), room))
                answers |= {question: offers} if offers or not question.is_faint else {}
        ranked = interleave([(q, text) for text in each] for q, each in answers.items())
        # The columns come first, since the checks on the table depend on them.
        shown = sorted(ranked, key=lambda each: not each[0].confirm)[:MOST_OFFERED]
        lines = {}
        for question, offers in answers.items():
            own = [text for asked, text in shown if asked is question]
            failure = self._failures.get(question, "")
            lines[question] = _line(question, own if offers else [failure])
        if doubts := [question for question in answers if question.confirm]:
            confirm = {k: v for each in doubts for k, v in (each.confirm or {}).items()}
            now, way = _outcome(present), write_arguments(confirm)
            lines[doubts[-1]] += f" To confirm the present reading ({now}), pass {way}."
        return "\n".join(lines.values())

    def _offers(self, question: Question, present: Result | None) -> Iterator[str]:
        """Yield each candidate that gives a new table, with its outcome."""
        seen = defaultdict(list)
        if present:
            seen[str(present.table.attrs.get("origin"))].append(present.table)
        for text, result in self._results(question, is_refused=present is None):
            table, origin = result.table, result.table.attrs.get("origin")
            if not any(map(table.equals, seen[str(origin)])):
                seen[str(origin)].append(table)
                is_open = any(each.confirm for each in result.questions)
                more = ", and a further question" if is_open else ""
                yield f"With {text}: {_outcome(result)}{more}."

    def _results(self, question: Question, is_refused: bool) -> Iterator[Any]:
        """Run the candidates; one that raises a question is extended by its answers."""
        queue = [(self._joined({}, each), 1) for each in question.candidates]
        tried, incomplete = set[str](), []
        while queue and len(tried) < _MOST_RUNS:
            changes, depth = queue.pop(0)
            if (text := write_arguments(changes)) in tried:
                continue
            tried.add(text)
            try:
                reading = self._asked.amend(changes)
                result = self._run(reading, _OF_ROWS.isdisjoint(changes))
            except ValueError as error:
                failure = f"With {text} it is refused: {getattr(error, 'cause', error)}"
                self._failures.setdefault(question, failure)
                answers, is_last = _remedies(error)
                is_last &= changes.keys() != {"time"}
                if is_last and (not is_refused or isinstance(question, Contradiction)):
                    continue
            else:
                answers, is_last = _answers(changes, result.questions), False
                if not answers or depth == _DEPTH:
                    yield text, result
                elif "start" not in changes:
                    incomplete.append((text, result))
            at, more = len(queue) * is_last, answers * (depth < _DEPTH)
            queue[at:at] = [(self._joined(changes, each), depth + 1) for each in more]
        yield from incomplete

    def _joined(self, changes: Arguments, more: Arguments) -> Arguments:
        """Add arguments, keeping the rows already set aside and one form of time."""
        asked = self._asked.arguments
        before, joined = asked | changes, changes | more
        if more.keys() & FORMS:
            joined |= {form: None for form in FORMS if form not in more}
        if rows := more.get("skip_rows"):
            joined["skip_rows"] = sorted({*before.get("skip_rows", ()), *rows})
        for name in more.keys() & {"where", "flags"} if len(more) == 1 else ():
            joined[name] = {**(before.get(name) or {}), **more[name]}
        return {name: v for name, v in joined.items() if v is not None or name in asked}


def _line(question: Question, offers: list[str]) -> str:
    return " ".join(filter(None, (question.cause, *offers, question.remedy)))


def _answers(changes: Arguments, questions: list[Question]) -> list[Arguments]:
    """Complete a choice of times by the likeliest other column, or refine a start."""
    for question in questions:
        ways = list(question.candidates[:2])
        if ways and ways[0].keys() == {"start"} <= changes.keys():
            return ways
        if question.confirm and not question.is_faint and changes.keys() & FORMS:
            return [way for way in ways if way.keys().isdisjoint({*FORMS, *_OF_ROWS})]
    return []


def _remedies(error: ValueError) -> tuple[list[Arguments], bool]:
    """Return the ways out of a candidate's error, and whether they are a last resort.

    A reading that contradicts itself, or must leave rows out, is most likely wrong.
    """
    ways = list(getattr(error, "candidates", ()))
    if isinstance(error, Contradiction):
        return [way for way in ways if "flags" not in way][:MOST_OFFERED], True
    return ways[:MOST_OFFERED], any(way.keys() & _OF_ROWS for way in ways)
