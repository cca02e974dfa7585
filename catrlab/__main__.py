"""`python -m catrlab`."""

from catrlab.cli.main import main

if __name__ == "__main__":
    main()
