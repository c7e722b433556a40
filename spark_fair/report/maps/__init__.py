"""The map of places that pans and zooms, and the outlines behind it."""
