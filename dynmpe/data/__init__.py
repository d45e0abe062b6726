"""From tables and arrays to a Panel."""
