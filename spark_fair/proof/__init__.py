"""The checkers of every bound. They import none of the search."""
