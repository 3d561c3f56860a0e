"""Stage 1: check an image, set aside what shows no surface, and level the rest."""
