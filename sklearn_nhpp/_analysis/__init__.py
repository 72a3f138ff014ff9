"""Tools that fit many models: comparisons and simulation studies."""
