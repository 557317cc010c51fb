"""Where market data comes from: files, DuckDB or Yahoo. Each gives a panel and its hashes."""
