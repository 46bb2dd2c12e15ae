"""Does the IPM predict the individuals' mean, and if not, why not?"""
