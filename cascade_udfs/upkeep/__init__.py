"""What only serves the store: taking inputs in, keeping what was measured up to date, and migrating."""
