"""What the commands print, plot and report of each kind of scan. `kinds.py` has the table."""
