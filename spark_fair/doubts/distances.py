"""Doubts about a table of distances."""
