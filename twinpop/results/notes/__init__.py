"""Explanations and warnings that several results share."""
