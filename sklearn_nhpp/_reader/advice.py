"""Advice that has been run: each candidate reading is tried, and its outcome shown."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import NamedTuple

import pandas as pd

from sklearn_nhpp._data.columns.cells import Arguments, Contradiction, Question
from sklearn_nhpp._reader.reading import FORMS, Reading, write_arguments
from sklearn_nhpp._reader.roles import interleave

#: The most candidates in one message, and the most that are run for one question.
MOST_OFFERED, _MOST_RUNS = 3, 24
#: A candidate is extended so many times, as `time=` by `dayfirst=` and `system=`.
_DEPTH = 4
#: What an extension adds to a candidate's rank: for each likelier one, or if it must
#: leave rows out, mend a contradiction, or has no time at risk.
_NEXT_BEST, _LAST_RESORT = 1.4, 4.0
_MOST_QUESTIONS = 5
#: Arguments about particular rows, which a sample may lack.
_DROPS_ROWS = {"since", "until", "skip_rows", "missing"}
_OF_ROWS = {*_DROPS_ROWS, "distinct"}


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
        #: The present table, and those that have been offered.
        self._seen: list[pd.DataFrame] = []

    def refusal(self, question: Question) -> str:
        """Word a question that left no table."""
        offers = list(islice(self._offers(question, is_refused=True), MOST_OFFERED))
        return _line(question, offers or [self._failures.get(question, "")])

    def warning(self, present: Result) -> str:
        """Word the open questions, a line for each; it is empty if none remains."""
        answers: dict[Question, list[str]] = {}
        self._seen.append(present.table)
        for question in present.questions:
            if len(answers) < _MOST_QUESTIONS or not question.confirm:
                room = max(MOST_OFFERED - sum(map(bool, answers.values())), 1)
                offers = list(islice(self._offers(question, is_refused=False), room))
                answers |= (
                    {question: offers} if offers or not question.is_tentative else {}
                )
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

    def _offers(self, question: Question, is_refused: bool) -> Iterator[str]:
        """Yield each candidate that gives a new table, with its outcome."""
        for changes, result in self._search(question, is_refused):
            table, origin = result.table, str(result.table.attrs.get("origin"))
            alike = (t for t in self._seen if str(t.attrs.get("origin")) == origin)
            if not any(map(table.equals, alike)):
                self._seen.append(table)
                is_open = any(each.confirm for each in result.questions)
                more = ", and a further question" if is_open else ""
                yield f"With {write_arguments(changes)}: {_outcome(result)}{more}."

    def _search(
        self, question: Question, is_refused: bool
    ) -> Iterator[tuple[Arguments, Result]]:
        """Best-first search, in which a candidate is extended by its own questions."""
        queue: list[tuple[float, int, int, Arguments, Result | None]] = []
        serial, tried = count(), set[str]()
        may_resort = is_refused and not isinstance(question, Contradiction)
        for at, way in enumerate(question.candidates):
            queue.append((at, next(serial), 0, self._joined({}, way), None))
        while queue:
            rank, _, depth, changes, result = heapq.heappop(queue)
            if result is not None:
                yield changes, result
                continue
            if (text := write_arguments(changes)) in tried or len(tried) >= _MOST_RUNS:
                continue
            tried.add(text)
            try:
                reading = self._asked.amend(changes)
                result = self._run(reading, _OF_ROWS.isdisjoint(changes))
                ways = _extensions(changes, result) if depth < _DEPTH else [{}]
                rank += _LAST_RESORT * (not result.table["stop"].any())
            except ValueError as error:
                failure = f"With {text} it is refused: {getattr(error, 'cause', error)}"
                self._failures.setdefault(question, failure)
                ways, is_last = _remedies(error)
                is_last &= changes.keys() != {"time"}
                if depth == _DEPTH or (is_last and not may_resort):
                    continue
                rank += _LAST_RESORT * is_last
            for at, way in enumerate(ways):
                step = (depth + 1, self._joined(changes, way), None if way else result)
                heapq.heappush(queue, (rank + _NEXT_BEST * at, next(serial), *step))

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


def _extensions(changes: Arguments, result: Result) -> list[Arguments]:
    """List what could be added to a candidate, likeliest first; {} adds nothing.

    A role that two columns compete for is left to a further question.
    """
    for question in result.questions:
        ways = list(question.candidates[:2])
        if ways and ways[0].keys() == {"start"} <= changes.keys():
            return ways
    if changes.keys() & {"start", "end", "since", "until"}:
        return [{}]
    doubts = [each for each in result.questions if each.confirm and each.candidates]
    likely = [each for each in doubts if not each.is_tentative]
    claims = Counter(role for each in likely for role in each.confirm or ())
    alone = [q for q in likely if all(claims[role] == 1 for role in q.confirm or ())]
    first = list(alone[0].candidates[:2]) if alone else []
    first = [way for way in first if way.keys().isdisjoint({*FORMS, *_DROPS_ROWS})]
    others = [each.candidates[0] for each in doubts if each not in alone]
    return [*first, {}, *(way for way in others if way.keys() == {"system"})]


def _remedies(error: ValueError) -> tuple[list[Arguments], bool]:
    """Return the ways out of a candidate's error, and whether they are a last resort.

    A reading that contradicts itself, or must leave rows out, is most likely wrong.
    """
    ways = list(getattr(error, "candidates", ()))
    if isinstance(error, Contradiction):
        return [way for way in ways if "flags" not in way], True
    return ways, any(way.keys() & _OF_ROWS for way in ways)
