"""Either-or limits: branch and bound, and the relaxation of Braun's thesis."""
