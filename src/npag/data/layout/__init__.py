"""Where things are in a grid: its tables, their headers, and the columns that label rows."""
