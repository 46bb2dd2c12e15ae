"""Figures. `drawing` lays them out; the other modules each draw into one axes."""
