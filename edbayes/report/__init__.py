"""What the page says, its charts and its templates; and how a fit or a forecast prints."""
