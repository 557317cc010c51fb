"""A broker's export or a typed file: its rows, their signs and totals, its cash and its date."""
