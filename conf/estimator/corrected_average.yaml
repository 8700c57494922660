# SCSC's: STORM on the values, with a_k = k^-decay, and Jacobians from fresh batches of their own.
name: corrected_average

# The small batch; by default ceil(sqrt N). Takes a whole number or a list such as [a,b].
batch_size: null

# The steps in a stage; by default ceil(sqrt N) for the largest N. Takes a whole number.
stage_length: null

# The large batch of a restart; by default N. Takes a whole number or a list such as [a,b].
restart_batch_size: null

# Whether a level's value and Jacobian use the same batch. The paper prints two. Takes true or false.
shared_batch: false

# How fast the weight a_k of a new value falls. Takes a number.
decay: 0.5
