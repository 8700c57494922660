# eps_k = C / sqrt(k), as in the paper's experiments.
name: inv_sqrt

# eps_k = C shape(k). By default C is the norm of the first gradient mapping. Takes a number.
C: null
