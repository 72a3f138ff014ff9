"""One model for each failure mode."""
