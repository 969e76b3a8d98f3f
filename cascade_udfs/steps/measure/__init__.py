"""Measure: comments to one row of scores for each thread."""
