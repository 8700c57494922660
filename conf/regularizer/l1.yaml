# sum_i weight_i |x_i|.
name: l1

# One for all coordinates, or one for each. Takes a number or a list such as [a,b].
weight: 0.01
