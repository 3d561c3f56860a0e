"""Find the parts in a frame, and turn them upright."""
