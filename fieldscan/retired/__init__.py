"""What only the models of formats 1 to 3 need. Nothing but their loader may import it."""
