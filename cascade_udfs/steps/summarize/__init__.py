"""Summarize: cascades to `entropy`, `scores`, `ccdf`, `surface`, `summary` and `monthly`."""
