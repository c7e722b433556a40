"""Fit, audit, sweep, assign and verify, each from top to bottom. The command line and Python both call these."""
