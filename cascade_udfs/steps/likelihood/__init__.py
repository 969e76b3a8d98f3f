"""Likelihood: the order in which threads grew, to `likelihood`, `parameters`, `models` and `by_size`."""
