# The constraint lower <= x <= upper.
name: box

# One bound for all coordinates, or one for each. None, or infinity, is no bound. Takes a number or a list
# such as [a,b].
lower: 0.0

# Likewise. Takes a number or a list such as [a,b].
upper: 1.0
