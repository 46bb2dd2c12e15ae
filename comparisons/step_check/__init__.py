"""Do the engines run the same model? Each process is tested on the animals that entered it."""
