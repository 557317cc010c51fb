"""From a problem to a checked answer: the choice of solver, and the loops around it."""
