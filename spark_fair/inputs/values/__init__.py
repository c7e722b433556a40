"""What the cells of a table mean: numbers, ids, points and vectors, and the count of rows that cannot be used."""
