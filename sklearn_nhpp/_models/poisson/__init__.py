"""Poisson processes."""
