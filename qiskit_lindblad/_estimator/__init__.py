"""The likelihood analysis: inference and diagnostics, composed into a `Fit`."""
