"""Distributions of gaps and lifetimes, and their renewal function."""
