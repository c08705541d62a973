"""What a fit adjusts: the terms of the generator, and the nuisance parameters.

Each kind of nuisance parameter is a `Block`, such as the SPAM errors, a control error or the shape of a decay. A block
knows its prior and its effect on a qubit, so the rest of the fit treats all kinds alike.
"""
