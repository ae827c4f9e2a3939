"""What the controller would have delivered on a link, from the frame log of another system."""
