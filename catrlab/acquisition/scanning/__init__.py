"""Taking the points of a cut, its drift references, and turns by hand."""
