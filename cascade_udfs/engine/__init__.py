"""Where pipelines run: on Spark's DataFrames, classic or Connect, or on this process's threads."""
