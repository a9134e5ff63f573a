"""Drawing and refitting replicate data sets, for `bootstrap` and for a fit's own bands."""
