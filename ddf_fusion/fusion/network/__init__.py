"""Links to neighbours: when to send, resending, loss and clock offsets."""
