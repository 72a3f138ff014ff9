"""The expected failures of a new system that gets no planned work."""
