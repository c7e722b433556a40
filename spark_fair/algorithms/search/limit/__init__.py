"""A hard limit on the distance, without regard to α: centers that meet it, and the fewest that do."""
