# SCGD: a moving average of the inner value, and diminishing steps.
name: scgd

# Its settings are in the files of its parts:
#   estimator/moving_average.yaml
#   solver/diminishing.yaml
