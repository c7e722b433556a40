"""Checking a stored result against its input, with the checkers of proofs and none of the search."""
