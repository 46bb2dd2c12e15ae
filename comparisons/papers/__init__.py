"""Each paper's experiments, and its published values beside ours. Species live here and in TOML."""
