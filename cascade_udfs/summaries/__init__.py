"""From the scores of cascades to the rows of the summary tables, without Spark or files."""
