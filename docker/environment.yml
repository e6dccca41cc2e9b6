# conda env create -f docker/environment.yml && conda activate banachvi && pip install --no-deps .
name: banachvi
channels: [conda-forge]
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - c-compiler
  - numpy>=2
  - scipy>=1.13
  - numba>=0.60
  - h5py>=3.10
  - matplotlib-base>=3.8
  - rich>=13
  - click>=8.2
  - lazy-loader>=0.4
  - threadpoolctl>=3
  - pip
  - pip: [daqp>=0.7, clarabel>=0.9]
