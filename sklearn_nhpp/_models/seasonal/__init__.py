"""Failure rates that follow a season on the calendar."""
