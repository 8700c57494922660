# MSVR v2: v1, with STORM's correction of the direction.
name: msvr_v2

# Its settings are in the files of its parts:
#   estimator/msvr.yaml, with version=2
#   solver/delayed.yaml
