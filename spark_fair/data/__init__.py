"""The rows as the solver and the checkers see them, on coordinates or under a table of distances."""
