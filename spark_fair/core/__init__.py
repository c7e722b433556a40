"""Metrics, stage timing, notes and the wording of messages."""
