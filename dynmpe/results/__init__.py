"""From per-unit scores to tables, comparisons, pictures and files."""
