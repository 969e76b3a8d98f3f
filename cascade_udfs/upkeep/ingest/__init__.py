"""Ingest turns input files into the replies that OUT stores."""
