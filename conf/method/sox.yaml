# SOX, for coupled problems: a moving average for each block, and momentum.
name: sox

# Its settings are in the files of its parts:
#   estimator/sox.yaml
#   solver/delayed.yaml
