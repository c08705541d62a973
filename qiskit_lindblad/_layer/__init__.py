"""Gate layers as users meet them: `learn_layer`, `fit_layer`, and their result."""
