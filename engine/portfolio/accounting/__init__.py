"""Shares and cash: what an order costs, how it fills, and what is kept between dates."""
