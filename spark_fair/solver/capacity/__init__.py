"""Plans in which no center serves more than it can."""
