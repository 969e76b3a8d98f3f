"""The options that the command line and the Python interface share, and how they become `Settings`."""
