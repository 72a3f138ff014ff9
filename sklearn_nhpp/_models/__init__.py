"""The estimator base, and a folder for each family of models."""
