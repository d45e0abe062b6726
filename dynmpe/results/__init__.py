"""From scores to intervals, breakdowns, comparisons and saved files."""
