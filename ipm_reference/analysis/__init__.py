"""What a model's long run implies: the linear theory around it, life histories and diagnostics.

Most of it works backwards. A *value* is a number for each state, [..., sex, age, kind, cell and
then stage], and a step back gives what an individual can expect of it one step earlier.
"""
