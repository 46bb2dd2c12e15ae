"""The processes of a step, each as one operator on the state."""
