"""How well a prediction matches the shots, and how to improve it.

The joint outcomes of many qubits have too many probabilities to predict. So the fit maximises a composite likelihood:
the product of the likelihoods of small patches. It is consistent like the full one, and its errors are a sandwich.
"""
