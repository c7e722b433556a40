"""What every kind of problem computes in passes over the blocks: counts, shortlists, reach and outliers."""
