# conda env create --file environment.yml. Written by `make generated` from pyproject.toml.
name: fracpipe
channels:
- conda-forge
- nodefaults
dependencies:
- python>=3.11
- pip
- pip:
  - bagit>=1.9
  - cryptography>=42
  - dask>=2025.4
  - dask-jobqueue>=0.9
  - defusedxml>=0.7.1
  - distributed>=2025.4
  - h5py>=3.11
  - jinja2>=3.1.4
  - matplotlib>=3.9
  - numpy>=2.0
  - openpyxl>=3.1.2
  - pandas>=2.2.3
  - psutil>=6.0
  - pydantic>=2.11
  - pygsp>=0.6.1
  - pyyaml>=6.0.1
  - requests>=2.32.2
  - rich>=13.8
  - rocrate>=0.15
  - scipy>=1.15
  - snakemake>=9.27,<10
  - snakemake-executor-plugin-slurm>=2.2
  - threadpoolctl>=3.5
  - typer>=0.16
  - urllib3>=2.2
  - .
