# eps_k = C / k.
name: inv_linear

# eps_k = C shape(k). By default C is the norm of the first gradient mapping. Takes a number.
C: null
