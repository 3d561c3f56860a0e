"""Image, model and result files."""
