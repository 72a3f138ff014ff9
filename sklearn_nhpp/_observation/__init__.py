"""How data was observed, written once: scheme, likelihood, simulation and future."""
