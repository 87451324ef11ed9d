"""The rows of an hourly table to a census."""
