"""Many places that inform each other: `track_many(..., pooled=True)`.

Its choices are the fields of `Pooling`, in `settings`. `pool` joins these steps:

1. `alignment` brings the places to one end. Each is then tracked alone, in its last window only. `tracking.history`
   adds the earlier ones when something asks for them.
2. `panel` sums their counts over common periods, and `totals` finds the places that are sums of others. `signals`
   sharpens the counts with any further signals.
3. `common` draws the future of the trajectory that they share, and `departures` each place's share of it.
   `leaving` gives the chance that a place no longer follows that trajectory.
4. `ensemble` averages that forecast with the place's own, and writes the result into its `Trajectory` as a `Guide`.

`seasons` takes one long series through the last two steps, as a panel of its own.
"""
