"""The long run of a model: λ and the stable structure, or the equilibrium."""
