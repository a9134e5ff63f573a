"""`Data` and its streams. It knows nothing of files, and needs no JAX."""
