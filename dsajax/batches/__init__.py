"""One model on many data sets: `fit_many`, `track_many` and `fit_over_time`."""
