"""What a set of parameters predicts."""
