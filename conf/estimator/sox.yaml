# u_i = (1 - a_k) u_i + a_k g_i(x; b) for the drawn blocks, and then v = (1 - b_k) v + b_k D(x, u).
name: sox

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

# a_1, the weight of a new value. Takes a number.
averaging: 0.5

# b_1, the weight of a new direction. Takes a number.
forgetting: 0.5

# Both fall as (1 + visits / 20)^-decay, where a visit is n / B steps. Takes a number.
decay: 0.5
