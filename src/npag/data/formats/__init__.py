"""From bytes to a grid of cells, or to a table where the format is typed. Nothing here guesses a layout."""
