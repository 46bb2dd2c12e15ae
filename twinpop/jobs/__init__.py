"""Long jobs: progress, Ctrl-C, resuming and clusters."""
