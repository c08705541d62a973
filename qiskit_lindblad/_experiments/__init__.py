"""One folder for each kind of experiment, with its budget, planner, scans, strategy and result."""
