"""Lists of places beside the rows: sites, fixed centers, and the centers of an earlier result."""
