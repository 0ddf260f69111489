"""What must hold of a sample, stated once for `learn` and for Great Expectations."""
