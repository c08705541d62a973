"""From shots to parameters, in numbers only.

`parameters` says what can be fitted, `forward` and `layers` what that predicts, and `likelihood` how well the
prediction matches the shots. `search` decides which parameters a model needs. Nothing here knows of circuits, backends
or sentences, so a fit sees shots alone.
"""
