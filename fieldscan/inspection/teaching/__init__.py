"""Learn from flawed examples: a discriminant, the weights of the channels, and the classes."""
