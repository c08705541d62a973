"""`ShotData` and its settings."""
