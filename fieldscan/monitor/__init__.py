"""Sequential change detectors, and the monitor for a moving surface."""
