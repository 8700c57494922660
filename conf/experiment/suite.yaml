# @package _global_
# Methods against one another on a fixed set of offline problems. docs/suite.md is the tutorial.
# Add `sweep=eta_c hydra.sweeper.n_trials=10` to give each method the same tuning budget on each problem.
hydra:
  mode: MULTIRUN
repeats: 5
stop: {passes: 200}

suite:
  # Methods, or single parts such as an estimator. `method=a,b` replaces the list, and `estimator=c` joins it.
  methods: [auto, nested_spider, prox_svrg, smvr, nasa, sox, msvr_v3]
  only: null # some of the problems, as in [logistic,depth_8]
  # Each problem is the overrides of one run. Null leaves one out.
  problems:
    logistic: problem=classification problem.loss=logistic
    logistic_raw: problem=classification problem.loss=logistic data.normalize=false
    two_layer: problem=classification problem.loss=two_layer
    mean_variance: problem=portfolio
    mean_variance_ill_scaled: problem=portfolio data=synthetic data.spread=100
    mean_variance_stream: problem=portfolio data=gaussian_stream
    entropic: problem=entropic_risk
    policy_stream: problem=policy_evaluation
    semideviation: problem=semideviation
    semideviation_ill_scaled: problem=semideviation data=synthetic data.spread=100
    depth_4: problem=nested_risk problem.depth=4 data=synthetic
    depth_8: problem=nested_risk problem.depth=8 data=synthetic
    cox: problem=cox
    p_norm_push: problem=p_norm_push regularizer=l2
    average_precision: problem=average_precision regularizer=l2
