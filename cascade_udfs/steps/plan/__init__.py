"""Plan: which subreddits have enough cascades to fit, and the scores that each fit must match."""
