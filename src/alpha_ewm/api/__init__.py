"""What users call. `alpha_ewm` exports it."""
