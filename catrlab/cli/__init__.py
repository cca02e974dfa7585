"""The command line: thin commands that join the other layers. Private."""
