"""Passes that apply a model to the rows of a table: labels, totals, shares and ids."""
