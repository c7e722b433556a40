"""The searches for centers, and for the prices that bound them."""
