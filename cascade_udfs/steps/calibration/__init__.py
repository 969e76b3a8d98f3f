"""Calibration: trees grown at each model's estimates, beside the real threads of the same sizes."""
