"""Doubts about map files and their shapes."""
