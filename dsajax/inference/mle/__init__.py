"""Maximum likelihood: `fit` and `profile`."""
