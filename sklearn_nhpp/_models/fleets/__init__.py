"""Systems that differ, by their covariates or by chance."""
