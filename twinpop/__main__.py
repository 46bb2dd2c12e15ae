"""`python -m twinpop`."""

from twinpop.cli import main

main()
