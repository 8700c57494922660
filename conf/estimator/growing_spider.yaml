# SPIDER as CIVR-adp runs it: batch and stage length S_k = ceil(min(10 k + 1, sqrt N)) in stage k.
name: growing_spider

# The small batch; by default ceil(sqrt N). Takes a whole number or a list such as [a,b].
batch_size: null

# The steps in a stage; by default ceil(sqrt N) for the largest N. Takes a whole number.
stage_length: null

# The large batch of a restart; by default N. Takes a whole number or a list such as [a,b].
restart_batch_size: null

# Whether a level's value and Jacobian use the same batch. The paper prints two. Takes true or false.
shared_batch: true
