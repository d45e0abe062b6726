"""What `estimate_change` measures: which sizes of a nudge, and how far the log supports them."""
