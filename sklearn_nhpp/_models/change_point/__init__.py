"""A Poisson process that changes once, at an unknown age."""
