"""Taking the arguments out of a message, as a user would copy them."""

import ast
import io
import re
import warnings

from sklearn_nhpp import read_events

_VALUE = r"""\{[^{}]*\}|\[[^\[\]]*\]|'[^']*'|-?\d+(?:\.\d+)?|True|False|None"""
_PAIR = re.compile(rf"\b([a-z_]+)=({_VALUE})")
_GROUP = re.compile(rf"{_PAIR.pattern}(?:, {_PAIR.pattern})*")
_OFFER = re.compile(rf"With (?P<way>{_GROUP.pattern}): (?P<failures>[\d,]+) failure")


def outcome(content, **options):
    """Read a file; return the table, or None, and all that the reader said."""
    file = io.BytesIO(content.encode() if isinstance(content, str) else content)
    table, said = None, []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = read_events(file, **options)
        except ValueError as error:
            said.append(str(error))
    return table, [str(warning.message) for warning in caught] + said


def _arguments(text):
    return {name: ast.literal_eval(value) for name, value in _PAIR.findall(text)}


def offers(message):
    """Return each candidate's arguments, and the failures that it is said to give."""
    return [
        (_arguments(offer["way"]), int(offer["failures"].replace(",", "")))
        for offer in _OFFER.finditer(message)
    ]


def advised(message, argument, choice=0):
    """Return the arguments listed together with `argument`, where it gets a value."""
    groups = [_arguments(group[0]) for group in _GROUP.finditer(message)]
    found = [group for group in groups if argument in group]
    assert len(found) > max(choice, 0), f"No {argument}= in: {message}"
    return found[choice]


def n_failures(table):
    return int(table["event"].sum() + table["count"].sum())


def exposure(table):
    return (table["stop"] - table["start"]).sum()
