"""Layouts that are declared as data: how each is recognised, and where its thread, id and parent are."""
