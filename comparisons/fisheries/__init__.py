"""A manager's questions: reference points, regulations, and the stock against its data."""
