"""Tables of text, as spreadsheets and lab programs save them."""
