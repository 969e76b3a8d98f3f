"""The job from Python: pandas in, pandas out, and faults as exceptions."""
