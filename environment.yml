# conda env create --file environment.yml, from the top of a checkout.
# A test keeps this list equal to the one in pyproject.toml.
name: mpcm
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - bokeh>=3.9,<3.11
  - cachetools>=5.5
  - charset-normalizer>=3.4
  - h5netcdf>=1.6
  - h5py>=3.12
  - holoviews>=1.23
  - jinja2>=3.1
  - llvmlite>=0.45
  - loky>=3.5
  - markdown-it-py>=3
  - markupsafe>=3
  - matplotlib>=3.10
  - mdit-py-plugins>=0.4
  - numba>=0.62,<0.69
  - numpy>=2.2
  - pandas>=2.2
  - panel>=1.9,<1.12
  - param>=2.3
  - pillow>=11
  - psutil>=6
  - pyreadstat>=1.3.3
  - python-calamine>=0.5
  - rich>=14
  - scipy>=1.15
  - segno>=1.6
  - shapely>=2.2
  - threadpoolctl>=3.5
  - tomli-w>=1.2
  - tornado>=6.5
  - typer>=0.20
  - xarray>=2025.9
  - pip
  - pip:
      - .
