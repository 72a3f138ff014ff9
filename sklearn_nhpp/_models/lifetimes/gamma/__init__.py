"""The objectives of the three-parameter gamma, and the rules for its estimate."""
