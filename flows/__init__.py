"""Prefect flows that order the steps."""
