"""The compiled population as a Mesa model, with an agent for each animal."""
