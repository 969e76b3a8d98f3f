"""A Spark user's DataFrame as the start of a pipeline."""
