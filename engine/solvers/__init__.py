"""The solvers. Each package imports only those before it: see docs/architecture.md."""
