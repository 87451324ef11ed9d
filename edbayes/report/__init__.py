"""What the page says, its charts and its templates."""
