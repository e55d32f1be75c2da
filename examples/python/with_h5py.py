"""with_h5py.py FILE DATASET: two lines switch the connector on."""

import sys

import h5bypass

h5bypass.enable()  # before h5py, which starts HDF5 as it is imported

import h5py

with h5py.File(sys.argv[1]) as file:
    print(file[sys.argv[2]][...].sum(dtype="f8"))
