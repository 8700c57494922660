# The mean of the worst losses, which have the probability 1 - level: the expected shortfall.
name: cvar

# From 0, which gives the mean, to below 1. Takes a number.
level: 0.95

# With nu above 0, the risk is the largest q . loss - (nu / 2) E[(q / p - 1)^2], where p holds the rows'
# probabilities and q mixes the weights of any orders. It is in the loss's units. Takes a number.
shift_cost: 0.0
