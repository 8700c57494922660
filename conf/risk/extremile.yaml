# The expected largest of `order` independent losses: S(t) = t^order.
name: extremile

# At least 1, which gives the mean. Takes a number.
order: 2.0

# With nu above 0, the risk is the largest q . loss - (nu / 2) E[(q / p - 1)^2], where p holds the rows'
# probabilities and q mixes the weights of any orders. It is in the loss's units. Takes a number.
shift_cost: 0.0
