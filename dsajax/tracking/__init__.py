"""R_t and forecasts for an epidemic whose transmission changes. docs/methods.md gives the model.

Every choice that shapes the answer is a field of `Settings`. The data go through these files:

1. `request` checks the arguments. `preparation` gives each signal its series, kernel, scale and reporting, and
   `timeline` cuts time into cells, knots and windows.
2. `terms` builds one latent model for each window, with all the signals, groups and covariates.
3. `hyperparameters` finds how far each further signal and each group may depart from the rest.
4. `window` fits the model, and weighs the priors of `scenarios` by their evidence. The last window is fitted once for
   each likely explanation of its last counts, from `explanations` and `evidence`.
5. `mixture` and `scales` draw from those fits, and `estimation` lays the windows end to end.
6. The draws are a `Trajectory`, which is all that is saved. `future` carries them on, `groups` parts them by group, and
   `draws` gives the summary's rows.
"""
