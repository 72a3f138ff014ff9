"""Intervals and predictive distributions, from a likelihood over a box."""
