"""Which settings come next, from the data so far."""
