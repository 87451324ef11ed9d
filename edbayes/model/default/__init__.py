"""The default model, in which crowding slows every stay."""
