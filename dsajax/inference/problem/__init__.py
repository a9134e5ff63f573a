"""The parameters as coordinates, and the log-likelihood as a function of them."""
