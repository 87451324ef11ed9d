"""The next hours, and how well they are forecast."""
