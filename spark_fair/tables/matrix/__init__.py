"""The join of rows with a distance matrix, which users know as a table of distances."""
