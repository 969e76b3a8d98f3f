"""What cells mean: which column is which, and how ids, times and names are written."""
