"""From content to tables. `known.py` lists the formats."""
