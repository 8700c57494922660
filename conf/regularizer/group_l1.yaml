# weight times the sum of the groups' Euclidean norms.
name: group_l1

# The same for every group. Takes a number.
weight: 0.01

# The size of consecutive groups, or for each coordinate the number of its group. Takes a whole number or a
# list such as [a,b].
groups: 2
