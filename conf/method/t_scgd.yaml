# Basic T-SCGD, which is SCGD at any depth.
name: t_scgd

# Its settings are in the files of its parts:
#   estimator/moving_average.yaml
#   solver/diminishing.yaml
