"""The likelihood estimator: plain functions on arrays, with no knowledge of backends."""
