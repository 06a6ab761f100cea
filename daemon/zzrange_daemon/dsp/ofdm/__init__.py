"""A symbol's layout, and the way from pilots to radio samples and back."""
