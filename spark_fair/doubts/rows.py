"""Doubts about what the rows of a table stand for."""
