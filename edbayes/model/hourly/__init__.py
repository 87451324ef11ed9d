"""What the models that count heads by the hour share: shapes, hidden states, the filter and the simulator."""
