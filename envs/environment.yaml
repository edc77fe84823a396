# conda env create -f envs/environment.yaml && conda activate stdroute && pip install --no-deps .
name: stdroute
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - charset-normalizer>=3.4
  - cryptography>=43
  - dask>=2025.1
  - dask-jobqueue>=0.9,<0.10
  - distributed>=2025.1
  - filelock>=3.16
  - fsspec>=2025.1
  - jinja2>=3.1
  - llvmlite>=0.45,<0.51
  - matplotlib-base>=3.9
  - numba>=0.62,<0.69
  - numcodecs>=0.15
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2.2
  - psutil>=6
  - pyarrow>=18
  - pydantic>=2.10
  - pyshp>=3.1.6
  - pyyaml>=6
  - rich>=13.9
  - scipy>=1.14
  - typer>=0.18
  - python-tzdata>=2025.1
  - xarray>=2026.2,<2026.10
  - zarr>=3.1.1
  - pip:
      - snakemake>=9.6,<10  # conda-forge lacks it
