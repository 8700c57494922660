# l1 |x|_1 + l2 |x|^2 / 2.
name: elastic_net

# The weight that makes x sparse. Takes a number.
l1: 0.01

# The weight that shrinks it. Takes a number.
l2: 0.01
