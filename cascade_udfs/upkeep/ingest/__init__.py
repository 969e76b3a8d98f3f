"""Ingest: input files to the replies that OUT stores."""
