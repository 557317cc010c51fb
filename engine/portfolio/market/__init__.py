"""Prices as arrays, and what they say of each close."""
