"""Files to visits to an hourly census, and the local calendar."""
