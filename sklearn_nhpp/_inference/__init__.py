"""Intervals, forecasts and summaries of a `Fit`."""
