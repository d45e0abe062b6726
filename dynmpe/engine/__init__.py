"""Folds, cross-fitting and the ASRW score. It knows protocols only, never a built-in."""
