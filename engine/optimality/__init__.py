"""The check of every answer. It reads the user's problem, and shares no code with the solvers.

A point is optimal if multipliers exist that balance the gradient and lie, at every kink, between
the slopes on its two sides. The solvers propose the multipliers, and this package tests them.
"""
