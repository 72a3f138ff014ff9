"""The clocks behind the transformers: one adds up gaps, one reads dates."""
