#!/usr/bin/env bash
# A sweep on four Slurm nodes: `sbatch slurm.sh grid.toml`. Submitting it again resumes.
# Written from the documentation of Slurm and Ray; NOT RUN by us.
# Activate an environment that has sweep, at the same path on every node, before you submit.
#SBATCH --job-name=sweep
#SBATCH --nodes=4
#SBATCH --exclusive  # Two Rays on one node would compete for the same ports.
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=0  # All of each node's memory.
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@60
set -euo pipefail

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0

# This script runs on the first node, which becomes the head. One of its cores is left to the driver.
head=$SLURMD_NODENAME
port=$((20000 + SLURM_JOB_ID % 10000))
cores=$SLURM_CPUS_PER_TASK
srun --nodes=1 --ntasks=1 --nodelist="$head" --cpus-per-task="$cores" \
    ray start --block --head --port="$port" --num-cpus=$((cores - 1)) --include-dashboard=false &
for _ in $(seq 60); do
    (: <"/dev/tcp/$head/$port") 2>/dev/null && break
    sleep 1
done

# The run does not wait for the other nodes: it takes them in as they join.
others=$((SLURM_JOB_NUM_NODES - 1))
if ((others)); then
    srun --nodes="$others" --ntasks="$others" --exclude="$head" --cpus-per-task="$cores" \
        ray start --block --address="$head:$port" --num-cpus="$cores" &
fi
sleep 10  # The head's port opens a little before its node is ready.

# With exec, the signal that comes a minute before the time limit reaches sweep, which saves and stops.
exec sweep run "$1" --address "$head:$port"
