"""Import and export: one file a format. Private; docs/exchange.md describes them."""
