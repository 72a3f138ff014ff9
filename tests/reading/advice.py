"""Taking the arguments out of a message, as a user would copy them."""

import ast
import re

_VALUE = r"""\{[^{}]*\}|\[[^\[\]]*\]|'[^']*'|-?\d+(?:\.\d+)?|True|False"""
_PAIR = re.compile(rf"\b([a-z_]+)=({_VALUE})")
_GROUP = re.compile(rf"{_PAIR.pattern}(?:, {_PAIR.pattern})*")


def advised(message, argument, choice=0):
    """Return the arguments listed together with `argument`, where it gets a value."""
    groups = [
        {name: ast.literal_eval(value) for name, value in _PAIR.findall(group[0])}
        for group in _GROUP.finditer(message)
    ]
    offers = [group for group in groups if argument in group]
    assert len(offers) > choice, f"No {argument}= in: {message}"
    return offers[choice]
