"""Where pieces of work run, and how much memory they may take."""
