"""What `fit` does: it runs the stages of a scan on good images, and keeps what they show."""
