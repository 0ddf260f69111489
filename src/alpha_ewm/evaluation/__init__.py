"""Welfare, gains, intervals and the choice of rule: numbers, which `results` puts in words."""
