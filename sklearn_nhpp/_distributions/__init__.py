"""Probability laws of gaps and lifetimes, and their renewal function."""
