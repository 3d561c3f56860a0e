"""For stages 6 and 7: how a rejected image would look without its flaws."""
