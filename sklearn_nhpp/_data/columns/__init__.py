"""Judging a column by its header and its values, for frames and files alike."""
