#!/usr/bin/env bash
# Two Ray nodes and an MLflow server, joined by one cable and to nothing else. Run it as the first process of
# new network, mount and process namespaces, so that all of it ends with this script. Its arguments are npag's.
set -euo pipefail
head=10.77.0.1 worker=10.77.0.2
ip link set lo up
export RAY_AUTH_MODE=token
ray get-auth-token --generate >/dev/null  # into the home folder, which both nodes have

# The worker has a network, a process table and a project folder of its own.
unshare --net --mount --pid --fork --kill-child --mount-proc bash -c '
    until ip link show cable1 >/dev/null 2>&1; do sleep 0.1; done
    ip link set lo up && ip addr add "$2/24" dev cable1 && ip link set cable1 up
    project="$PWD" && cd / && mount -t tmpfs tmpfs "$project"
    until [ -e "$HOME/head" ]; do sleep 0.1; done
    exec ray start --block --address "$1:6379" --node-ip-address "$2" --num-cpus 1 --object-store-memory 100000000
' bash $head $worker >"$HOME/worker.log" 2>&1 &
node=$!
until [ "$(readlink /proc/$node/ns/net)" != "$(readlink /proc/self/ns/net)" ]; do sleep 0.1; done
ip link add cable0 type veth peer name cable1 netns $node
ip addr add $head/24 dev cable0 && ip link set cable0 up
ip addr add $head/32 dev lo  # the cable goes with the worker, and the head must keep its address
[ -z "$(ip route show default)" ]

MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false MLFLOW_MODEL_CATALOG_URI='' mlflow server --workers 1 --host $head \
    --backend-store-uri sqlite:///mlflow.db --allowed-hosts "$head:5000" >"$HOME/mlflow.log" 2>&1 &
ray start --head --node-ip-address $head --port 6379 --num-cpus 1 --include-dashboard false \
    --object-store-memory 100000000 --disable-usage-stats >"$HOME/head.log" 2>&1
touch "$HOME/head"
until grep -q "Ray runtime started" "$HOME/worker.log" && (: </dev/tcp/$head/5000) 2>/dev/null; do sleep 0.5; done

# A job on the worker asks for this, once another has ended there.
(until [ -e "$HOME/pull_the_plug" ]; do sleep 0.1; done; kill -9 $node) &
MLFLOW_TRACKING_URI="http://me:hunter2@$head:5000" npag train -m "$@" \
    hydra/launcher=ray "++hydra.launcher.ray.init.address=$head:6379" "++hydra.launcher.ray.init._node_ip_address=$head"
