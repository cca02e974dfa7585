"""Planning the quickest campaign that meets an error goal, by dry runs of its candidates."""
