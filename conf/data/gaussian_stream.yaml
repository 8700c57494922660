# An endless stream of Gaussian returns.
name: gaussian_stream

# The number of assets. Takes a whole number.
assets: 20

# The number of common factors. Takes a whole number.
factors: 3

# Chooses the model. Takes a whole number.
seed: 0
