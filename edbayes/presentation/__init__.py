"""Plots, displays and the report. Nothing here computes a result."""
