"""Maximum likelihood, profiles, bootstraps, posteriors and batches of fits."""
