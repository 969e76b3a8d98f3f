"""Sweep: the mean virality of grown trees of one size, for each model and γ."""
