"""Fitting a model to data: the loss, the search, and the `Fit` that results."""
