"""Shape families, their scores and the compiled beam searches."""
