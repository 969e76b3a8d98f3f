"""Where tasks run: on Spark, which this package starts and sizes, or in this process."""
