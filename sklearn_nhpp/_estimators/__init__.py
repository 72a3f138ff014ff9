"""The estimators and their mathematics."""
