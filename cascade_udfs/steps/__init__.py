"""The study: one folder for each step. They know nothing of OUT, of files or of who calls them.

In each folder, `pipeline.py` is the chain of calls on the driver. `udfs.py` is what runs on executors, with the
kinds of block that go in and out.
"""
