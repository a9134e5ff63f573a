"""Latent Gaussian models and Laplace's method, under `track` and a drifting `fit` or `sample`.

All of them integrate out a normal block with `axes`. `track` finds the mode by the Gauss-Newton steps of `laplace`.
A drifting `fit` has slots with bounds and any priors, so it uses its own search (`mle.expansion`).
"""
