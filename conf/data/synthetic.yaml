# A fixed sample of Gaussian returns.
name: synthetic

# How many rows to draw. Takes a whole number.
rows: 2000

# The last column's unit over the first's. Above 1, the table is badly scaled. Takes a number.
spread: 1.0

# The number of assets. Takes a whole number.
assets: 20

# The number of common factors. Takes a whole number.
factors: 3

# Chooses the model. Takes a whole number.
seed: 0
