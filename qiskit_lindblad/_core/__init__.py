"""The model and the shot data, with their file formats."""
