"""The deterministic reference: an integral projection model over N[sex, age, mature, size]."""
