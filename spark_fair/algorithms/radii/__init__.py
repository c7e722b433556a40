"""Rows with coordinates, and what is known of their fair radii."""
