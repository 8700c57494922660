# The mean of |loss_i - loss_j| over pairs of different rows, each pair weighing p_i p_j.
name: gini

# Gini is a multiple of `Extremile(2)` less the mean, and this is that extremile's. Takes a number.
shift_cost: 0.0
