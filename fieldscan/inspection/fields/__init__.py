"""Stage 2: the field models of a tile, from the image itself and from the good images."""
