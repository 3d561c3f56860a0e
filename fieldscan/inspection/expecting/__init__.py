"""Stage 6: how a rejected image would look without its flaws."""
