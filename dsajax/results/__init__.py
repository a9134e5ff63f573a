"""What every result can do: its summary, curves, bands and residuals."""
