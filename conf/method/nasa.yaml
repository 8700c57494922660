# NASA: one time scale for the value, the gradient and the step.
name: nasa

# Its settings are in the files of its parts:
#   estimator/lagged_average.yaml
#   solver/nasa.yaml
