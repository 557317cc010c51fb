"""The market gate. NumPy measures every cell, and those near a threshold go to the suite."""
