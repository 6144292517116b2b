"""`python -m jaxts`."""

from jaxts.cli import main

main()
