"""Doubts about the coordinates of rows, sites and centers."""
