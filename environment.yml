# conda env create --file environment.yml. Written by `make generated` from pyproject.toml.
name: fracpipe
channels:
- conda-forge
- nodefaults
dependencies:
- python>=3.11,<3.14
- pip
- pip:
  - --prefer-binary
  - .
