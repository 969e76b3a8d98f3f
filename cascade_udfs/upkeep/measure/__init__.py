"""Measuring again just the stored threads that changed inputs touch."""
