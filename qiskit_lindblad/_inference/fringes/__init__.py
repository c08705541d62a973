"""One qubit's fringes, fitted without the model of the device.

They give the likelihood its start values, where it has many optima. `fitting.py` is the one fitter. `periodogram.py`
searches with it for a single line, `lines.py` for several, and `search/slow_noise.py` for the beat of slow noise.
"""
