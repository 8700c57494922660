# sum_i weight_i |x_i - center_i|. With the present holdings as its center, it is a cost of trading.
name: l1

# One for all coordinates, or one for each. Takes a number or a list such as [a,b].
weight: 0.01

# Likewise. Takes a number or a list such as [a,b].
center: 0.0
