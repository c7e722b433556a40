"""The rules for places from outside the input: sites, fixed centers, and the centers of earlier results."""
