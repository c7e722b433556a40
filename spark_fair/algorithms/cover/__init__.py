"""Set cover on the net: whether some centers bring every row within its reach, and prices that show that none do."""
