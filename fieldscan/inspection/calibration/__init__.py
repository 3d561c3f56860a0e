"""Stage 5: from the best scores to one p-value."""
