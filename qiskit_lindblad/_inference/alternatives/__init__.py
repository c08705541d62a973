"""All that might be there without being in the model: slow noise, a pulse error, a bent decay, a weak term.

Not significant does not mean zero. Each such `Alternative` has a prior, and its efficient score gives its posterior
probability p. Strong evidence puts it into the model. Otherwise the covariance gains p·E[δδᵀ], for the shift δ that it
would cause in the estimates. That is Bayesian model averaging of the mean squared error.

`efficient.py` has the score, and `weighing.py` the rule. The other modules list the alternatives: `offers.py` and
`selection.py` those that are parameters, and `patch_noise.py` those that modulate a parameter over the run.
"""
