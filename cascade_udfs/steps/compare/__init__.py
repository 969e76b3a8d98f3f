"""Compare: labelled groups of cascades at equal size."""
