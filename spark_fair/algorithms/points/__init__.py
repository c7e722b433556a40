"""The problem on coordinates: its net, its evaluation on all rows, and its start from the paper's answer."""
