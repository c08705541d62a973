"""From shots to parameters, in numbers only.

`likelihood` says how well a model's prediction matches the shots, `search` which terms the model needs, and
`alternatives` what else might be there. Nothing here knows of circuits, backends or sentences, so a fit sees shots
alone.
"""
