"""The harvest at which males become limiting."""
