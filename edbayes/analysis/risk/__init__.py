"""Long-run risk, and what changes it."""
