# BSGD, for coupled problems: each inner mean comes from its batch alone, which is biased.
name: bsgd

# Its settings are in the files of its parts:
#   estimator/bsgd.yaml
#   solver/delayed.yaml
