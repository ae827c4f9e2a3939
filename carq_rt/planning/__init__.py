"""The offline planner: one module per scheme, and the analysis they share."""
