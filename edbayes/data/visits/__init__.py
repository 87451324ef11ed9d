"""The rows of a visit log to a census."""
