"""Percentile intervals from replicates: `bootstrap`."""
