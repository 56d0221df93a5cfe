"""`python -m gridpipe` is the `gridpipe` command."""

from gridpipe.cli import main

main()
