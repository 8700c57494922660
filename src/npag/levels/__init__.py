"""What a level and a Problem are, and the chain rule that joins them."""
