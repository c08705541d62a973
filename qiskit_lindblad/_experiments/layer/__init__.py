"""A repeated layer of gates: `learn_layer`, `fit_layer`, and all that only they need."""
