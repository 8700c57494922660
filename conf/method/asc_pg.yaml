# ASC-PG: SCGD with extrapolation. Beyond two levels it is accelerated T-SCGD.
name: asc_pg

# Its settings are in the files of its parts:
#   estimator/moving_average.yaml, with shared_batch=false, with extrapolate=true
#   solver/diminishing.yaml
