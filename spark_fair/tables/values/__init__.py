"""The parsing of values: numbers, points, vectors and ids."""
