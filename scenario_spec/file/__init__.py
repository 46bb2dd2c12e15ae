"""The scenario file: its keys, and how it is loaded, changed and resolved into a Model."""
