"""JSON: as lines, as an array, or with comments nested in posts and in each other."""
