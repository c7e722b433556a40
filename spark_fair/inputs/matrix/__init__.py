"""Tables of distances, long or wide: reading them, judging them, and joining them to the rows."""
