#!/usr/bin/env bash
# A study as a small Slurm job, which submits its workers as further jobs:
#     sbatch infra/slurm/run.sbatch STUDY OUT [further options of `mimac run`]
# `mimac` must be on the PATH, and OUT on a disk that all nodes share.
# If the job reaches its time limit, submit it again: it resumes.
#SBATCH --job-name=mimac
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=12:00:00
#SBATCH --output=mimac-%j.log
# Two minutes' notice lets the run cancel its workers' jobs.
#SBATCH --signal=B:TERM@120
set -euo pipefail

# The workers' jobs must not inherit this job's resources.
unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU SLURM_CPUS_PER_TASK

exec mimac run "$1" --out "$2" --cluster slurm --no-prefect "${@:3}"
