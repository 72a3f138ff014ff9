"""Bring the contents of an older file up to the present format."""

from typing import Any


def migrate(contents: dict[str, Any], version: int) -> dict[str, Any]:
    """Add the fields that a file of this version lacks; a damaged part is left."""
    if version < 2:
        for part in ("settings", "fit"):
            if isinstance(contents.get(part), dict):
                contents[part] = {**contents[part], "resolution": 0}
    return contents
