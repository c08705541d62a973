"""The noise of a circuit's layers, as error mitigation takes it."""
