"""The pictures that Matplotlib draws, which need no script."""
