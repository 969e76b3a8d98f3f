"""Fit: the γ grid's simulations against the real scores, to `ks` and `fits`."""
