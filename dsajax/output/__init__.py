"""Forecasts, plots, the report and storage."""
