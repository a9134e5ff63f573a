"""Exact outbreaks, and batched draws of data sets."""
