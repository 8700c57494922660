# A fixed sample of Gaussian returns.
name: synthetic

# How many rows to draw. Takes a whole number.
rows: 2000

# The number of assets. Takes a whole number.
assets: 20

# The number of common factors. Takes a whole number.
factors: 3

# Chooses the model. Takes a whole number.
seed: 0
