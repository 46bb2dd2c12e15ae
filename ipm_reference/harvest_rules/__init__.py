"""Many harvest rules of one model, projected together.

`cells` puts their meshes on one axis, so that kernels are built once. `projection` steps all rules
as one matrix product. `long_run` finds every rule's λ. `solving` is the way in.
"""
