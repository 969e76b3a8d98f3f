"""Likelihood: the order in which threads grew, to `likelihood`, `parameters` and `models`."""
