"""Cells to moments, and moments to a department's clock."""
