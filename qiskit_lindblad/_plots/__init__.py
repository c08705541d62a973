"""The drawing behind `qiskit_lindblad.plots`."""
