"""The commands, as functions that take settings, raise exceptions and print nothing."""
