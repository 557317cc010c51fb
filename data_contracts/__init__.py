"""The config model, table schemas and Great Expectations suites."""
