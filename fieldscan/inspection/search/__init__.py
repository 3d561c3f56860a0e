"""Stage 4: the best shapes of each family, on each plane."""
