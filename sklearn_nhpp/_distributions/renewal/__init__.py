"""The expected number of failures when the gaps are independent."""
