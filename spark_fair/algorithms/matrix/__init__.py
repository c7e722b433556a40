"""The problem on a distance matrix, which users know as a table of distances."""
