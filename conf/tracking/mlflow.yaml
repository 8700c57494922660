# Log the run to MLflow.
name: mlflow

# The store. Null means `MLFLOW_TRACKING_URI`, or else `./mlflow.db`. Takes text.
uri: null

# The experiment's name. Null means `MLFLOW_EXPERIMENT_NAME`, or else `npag`. Takes text.
experiment: null

# Null names the run after its method and problem. Takes text.
run_name: null

# A run to nest this one under. A multirun sets it. Takes text.
parent_run_id: null
