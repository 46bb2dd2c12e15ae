"""Individuals that break an assumption of the IPM, with their mean rates matched to its own."""
