"""What uncertain parameters do to a result."""
