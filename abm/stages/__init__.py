"""The compiled passes that make up one step.

Each takes `rules` (read only), `work` (one thread's scratch space and place in the run), `fish`
(the population) and `books` (what is recorded). `abm.layout` describes all four.
"""
