"""What follows from a fit: T1, T2, jump operators, predictions and changes."""
