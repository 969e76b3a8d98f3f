"""The demo: a made-up archive, grown with known models."""
