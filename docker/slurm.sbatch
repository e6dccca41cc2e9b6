#!/bin/bash
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=04:00:00
#SBATCH --signal=TERM@120

# Once: docker save banachvi -o banachvi.tar && apptainer build banachvi.sif docker-archive:banachvi.tar
# Slurm starts the ranks and speaks PMI-2 to the image's MPICH. Two minutes before the time limit
# it sends SIGTERM, which saves the checkpoint; submit the job again to go on from there.
resume=$([ -e run.h5 ] && echo --resume)
srun --mpi=pmi2 apptainer run banachvi.sif solve sphere-obstacle --set cells=4096 \
    --checkpoint run.h5 $resume --out results --force
