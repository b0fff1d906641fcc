"""From a recording to the branches that its target supports. NumPy only."""
