"""with_xarray.py FILE VARIABLE: a netCDF-4 file is an HDF5 file, so xarray gains too."""

import sys

import h5bypass

h5bypass.enable()

import xarray

with xarray.open_dataset(sys.argv[1], engine="netcdf4") as dataset:
    print(float(dataset[sys.argv[2]].sum(dtype="f8")))
