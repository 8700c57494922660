# Weights that grow exponentially with rank: S(t) = (e^(rate t) - 1) / (e^rate - 1).
name: exponential_spectrum

# The larger it is, the more the worst rows weigh. Takes a number.
rate: 1.0

# With nu above 0, the risk is the largest q . loss - (nu / 2) E[(q / p - 1)^2], where p holds the rows'
# probabilities and q mixes the weights of any orders. It is in the loss's units. Takes a number.
shift_cost: 0.0
