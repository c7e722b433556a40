"""Doubts about files and folders, and about how their text is read."""
