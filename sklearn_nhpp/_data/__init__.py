"""Failure data: the event table, its array form, and file readers."""
