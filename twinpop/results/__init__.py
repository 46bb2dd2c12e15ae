"""What the public functions return: a file for each command, on the `Result` of `base.py`."""
