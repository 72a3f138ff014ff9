"""From cells to numbers, dates, durations and names."""
