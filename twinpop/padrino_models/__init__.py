"""The PADRINO database of published IPMs (Levin et al. 2022), as scenarios, and their check."""
