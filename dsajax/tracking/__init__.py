"""R_t and forecasts for an epidemic whose transmission changes. docs/methods.md gives the model.

Every choice that shapes the answer is a field of `Settings`. One series goes through these files:

1. `request` checks the arguments. `series`, `schedule` and `weekday_changes` prepare the counts, and `timeline` cuts
   time into cells, knots and windows.
2. `window` builds a latent model for each window. Its blocks are the first infections, log R_t by group and knot, the
   weekdays and the slots of the user's parts. Its terms are `infections` and `counting`, and `sources` adds imported
   and counted cases to those who transmit.
3. It fits that model, weighs the priors of `scenarios` by their evidence, and draws. `estimation` lays the windows end
   to end. The last is fitted once for each likely explanation of its last counts, from `explanations` and `evidence`.
4. `outcomes` does the same for each outcome, with blocks for its share.
5. The draws are a `Course`, which is all that is saved. `future` carries them on, and `draws` gives the summary's rows.
"""
