"""From tables, arrays and files to a Panel, and the checks that precede a fit."""
