"""The steps of a run: ingest, validate, estimate, optimize, store, report."""
