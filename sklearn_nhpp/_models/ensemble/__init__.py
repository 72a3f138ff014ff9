"""A pool of models, and the drifting rate that it adds to them."""
