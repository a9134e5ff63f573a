"""A file or a DataFrame in, `Data` out: bytes, then a table, its columns, the time axis and the values. No JAX."""
