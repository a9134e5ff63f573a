"""One model on many data sets: `fit_many` and `fit_over_time`."""
