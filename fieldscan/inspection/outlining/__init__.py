"""Stage 6: choose the shapes that explain an image, and find their pixels."""
