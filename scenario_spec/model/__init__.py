"""A scenario as the engines read it: classes of individuals, and a schedule of processes."""
