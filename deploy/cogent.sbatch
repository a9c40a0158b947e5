#!/bin/bash
# Runs one solving command with a worker on each node of the allocation:
#   sbatch --nodes=4 deploy/cogent.sbatch complete ratings.csv --out model
# The binary (COGENT, or cogent on the PATH) must be on every node, and --out on a shared file
# system. A job that is pre-empted, or nears its time limit, saves a checkpoint and is requeued.
#SBATCH --job-name=cogent
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --no-kill
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -euo pipefail

cogent=${COGENT:-cogent}
port=${COGENT_PORT:-$((20000 + SLURM_JOB_ID % 10000))}
workers=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed "s/\$/:$port/" | paste -sd,)
COGENT_TOKEN=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
export COGENT_TOKEN

# Slurm does not restart a task, so each node's shell restarts its worker. On SIGTERM the shell
# waits for the worker, which goes on serving until the coordinator has saved a checkpoint.
# shellcheck disable=SC2016
srun --no-kill --kill-on-bad-exit=0 --cpu-bind=none \
    bash -c 'trap exit TERM; while true; do "$0" "$@"; sleep 1; done' \
    "$cogent" worker --listen "[::]:$port" --data-root "$SLURM_SUBMIT_DIR" --quiet &
step=$!

"$cogent" "$@" --workers "$workers" --resume &
coordinator=$!
requeue=
trap 'requeue=yes; kill -TERM $coordinator' USR1
# On pre-emption Slurm signals the coordinator too; this shell only has to outlive it.
trap : TERM

# A trapped signal ends `wait` early, so wait again for as long as the coordinator lives.
while :; do
    wait $coordinator && status=0 || status=$?
    kill -0 $coordinator 2>/dev/null || break
done
kill $step 2>/dev/null || true
if [[ $requeue && $status -eq 143 ]]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
