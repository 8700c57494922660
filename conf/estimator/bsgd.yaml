# v = D(x, g(x; b)), with no memory. It is biased, by less as the inner batch b grows.
name: bsgd

# The draws within each block; by default ceil(sqrt m), and at most 64. Takes a whole number or a list such as
# [a,b].
batch_size: null

# The steps in a stage; by default those in which each block is drawn about once. Takes a whole number.
stage_length: null

# It has no effect here, and is refused. Takes a whole number or a list such as [a,b].
restart_batch_size: null

# Values and Jacobians always share a block's draws. Takes true or false.
shared_batch: true

# B, the distinct blocks in a step; by default ceil(sqrt n). Takes a whole number.
blocks: null
