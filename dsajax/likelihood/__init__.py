"""Data and a solution in, a number out."""
