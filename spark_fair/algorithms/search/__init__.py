"""The searches on a problem: for a lower cost, a higher bound, a choice of α, and centers near earlier ones."""
