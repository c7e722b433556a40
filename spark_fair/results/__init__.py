"""From a plan to its figures, its labels and the result that holds them."""
