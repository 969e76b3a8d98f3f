"""The measure step scores again just the stored threads that changed inputs touch."""
