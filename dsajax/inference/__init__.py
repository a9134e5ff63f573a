"""The numerical tools that the methods share: a likelihood to climb, its calibration, and Laplace's method."""
