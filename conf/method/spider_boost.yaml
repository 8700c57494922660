# Prox-SpiderBoost, which is CIVR at one level.
name: spider_boost

# Its settings are in the files of its parts:
#   estimator/spider.yaml
#   solver/prox_gradient.yaml
