# E[(loss - E[loss])^2], which divides by the number of rows.
name: variance
