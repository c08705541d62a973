"""How well a prediction matches the shots, and how to improve it."""
