"""The model, solvers, estimators and simulator. No input or output."""
