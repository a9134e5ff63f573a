"""Bayesian inference with NUTS: `sample`."""
