"""The confirmed maximum of a likelihood and its warnings, from which `fit` and `sample` both start."""
