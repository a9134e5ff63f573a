"""R_t and forecasts for an epidemic whose transmission changes: `track`. See docs/methods.md."""
