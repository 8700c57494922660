# eps_k = C.
name: constant

# eps_k = C shape(k). By default C is the norm of the first gradient mapping. Takes a number.
C: null
