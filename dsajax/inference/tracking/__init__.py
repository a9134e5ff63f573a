"""R_t and forecasts for an epidemic whose transmission changes: `track`. docs/tracking.md gives the method."""
