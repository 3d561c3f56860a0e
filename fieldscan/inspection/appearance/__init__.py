"""What an image is like as a whole, and so why good parts may no longer suit a model."""
