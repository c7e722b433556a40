"""From files and frames to rows, sites and distances."""
