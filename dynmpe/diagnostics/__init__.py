"""Held-out evidence on the fits, which the checks and the user read."""
