"""Processes defined by the times between failures."""
