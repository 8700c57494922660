"""What a table's numbers are: returns, prices, or features and labels."""
