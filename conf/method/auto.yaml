# SPIDER under a step that tunes itself. It is a heuristic, and the quickest choice.
name: auto

# Its settings are in the files of its parts:
#   estimator/spider.yaml
#   solver/auto.yaml
