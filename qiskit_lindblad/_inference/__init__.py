"""From shots to parameters, in numbers only."""
