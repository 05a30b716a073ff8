"""The joint fit: one circuit, fitted to all the biases of a device at once."""
