"""What a fit adjusts: the terms of the generator, and one module for each further effect.

Each effect is a `Block`, such as the SPAM errors, a control error or the shape of a decay. A block knows its
parameters, their prior, its action on a qubit and its wording, so the rest of the fit treats all effects alike.
`effects.py` lists them.
"""
