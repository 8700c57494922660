# MSVR v1, for coupled problems: SOX, with a correction for the steps that a block has missed.
name: msvr_v1

# Its settings are in the files of its parts:
#   estimator/msvr.yaml
#   solver/delayed.yaml
