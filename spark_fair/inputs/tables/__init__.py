"""Tables of rows: adapters over frames, the parsing of their values, and the join with a distance matrix."""
