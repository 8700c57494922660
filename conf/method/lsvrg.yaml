# LSVRG: SVRG with a risk's weights on the rows fixed at each snapshot.
name: lsvrg

# Its settings are in the files of its parts:
#   estimator/lsvrg.yaml
#   solver/prox_gradient.yaml
