# VRSC-PG, for two levels.
name: vrsc_pg

# Its settings are in the files of its parts:
#   estimator/vrsc.yaml
#   solver/prox_gradient.yaml
