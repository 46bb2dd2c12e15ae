"""Running either engine, once or at many settings."""
