# Minimise minus the mean over positive rows i of the positives' share of the sum over j of h_ij.
name: average_precision

# How far below a positive row's score another row still counts. Takes a number.
margin: 1.0
