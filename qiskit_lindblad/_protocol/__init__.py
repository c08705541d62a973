"""The mathematics of arXiv:2603.05492: plain functions on arrays."""
