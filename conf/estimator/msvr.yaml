# SOX's u_i, plus c (g_i(x_t; b) - g_i(x_t-1; b)), with c = (n - B) / (B (1 - a)) + 1 - a and a <= 1/2.
name: msvr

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

# 1 averages the direction, 2 corrects it as STORM does, and 3 also corrects both from an exact snapshot at
# the start of each stage. Its stage is by default 16 visits to each block. Takes a whole number.
version: 1
