"""What may be held, against which benchmark, and on which dates it is decided."""
