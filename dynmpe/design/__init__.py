"""Staged and pooled panels: all that differs between them."""
