"""The commands that analyse and calibrate a scenario."""
