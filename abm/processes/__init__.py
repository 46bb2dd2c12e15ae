"""The compiled passes that make up one step.

Each takes `rules` (read only), `work` (one thread's scratch space and place in the run), the
`population`, `books` (what is recorded) and its `program`, all described in `abm.layout`. A pass
over the living takes the rows from `work.start` to `work.count`, so that it can be given a chunk.
"""
