"""Whole jobs as scientists write them. Imports are not timed; opening files, allocating and computing are."""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin
import numpy as np

import peers
from workloads import Array, Job, SetUp, Workload, field, photons

GLOBE = (721, 1440)
PANEL = (1065, 1030)
XARRAY = ("xarray", "netCDF4", "dask.array")
PANDAS = ("pandas", "tables")


def reading(read: Callable[[Path], Array], *modules: str) -> SetUp:
    def set_up(path: Path) -> Job:
        for module in modules:
            importlib.import_module(module)
        return lambda: read(path)

    return set_up


def writing(make: Callable[[], Any], save: Callable[[Any, Path], None], *modules: str) -> SetUp:
    def set_up(path: Path) -> Job:
        for module in modules:
            importlib.import_module(module)
        data = make()
        path.unlink(missing_ok=True)

        def job() -> Array:
            save(data, path)
            return np.zeros(0)

        return job

    return set_up


def hourly_maps(hours: int = 12) -> Array:
    return field(hours, *GLOBE)


def save_maps(maps: Array, path: Path) -> None:
    import xarray

    encoding = {"t2m": {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": (1, *GLOBE)}}
    xarray.Dataset({"t2m": (("time", "latitude", "longitude"), maps)}).to_netcdf(
        path, engine="netcdf4", encoding=encoding
    )


def load_maps(path: Path) -> Array:
    import xarray

    return np.asarray(xarray.load_dataset(path, engine="netcdf4")["t2m"])


def average_maps(path: Path) -> Array:
    import xarray

    parts = sorted(path.parent.glob(f"{path.stem}-*.nc"))
    with xarray.open_mfdataset(parts, engine="netcdf4", combine="nested", concat_dim="time") as hours:
        return np.asarray(hours["t2m"].mean("time"))


def make_reanalysis(path: Path) -> None:
    """One file, the same hours in six files, and the same in Zarr."""
    maps = hourly_maps(48)
    for number, part in enumerate(np.split(maps, 6)):
        save_maps(part, path.with_name(f"{path.stem}-{number}.nc"))
    peers.copy_to_zarr(path, maps, peers.SHUFFLED_ZLIB)
    save_maps(maps, path)


def sensor_log(rows: int = 1_000_000) -> Any:
    import pandas

    names = ["pressure", "temperature", "humidity", "wind", "rain"]
    times = pandas.date_range("2020-01-01", periods=rows, freq="s")
    return pandas.DataFrame(field(rows, len(names)).astype("f8"), times, names)


def save_log(log: Any, path: Path) -> None:
    log.to_hdf(path, key="log", format="table", index=False, complib="zlib", complevel=5)


def load_log(path: Path) -> Array:
    import pandas

    return np.asarray(pandas.read_hdf(path, "log"))


def expression_matrix(cells: int = 20_000) -> Any:
    """Counts for 400 of 30,000 genes in each cell."""
    import anndata
    import pandas
    import scipy.sparse

    generator, expressed, spacing = np.random.default_rng(7), 400, 75
    genes = np.arange(expressed, dtype="i4") * spacing + generator.integers(
        spacing, size=(cells, expressed), dtype="i4"
    )
    counts = 1 + generator.poisson(0.8, genes.size).astype("f4")
    starts = np.arange(0, genes.size + 1, expressed, dtype="i4")
    matrix = scipy.sparse.csr_matrix((counts, genes.ravel(), starts), (cells, expressed * spacing))
    kinds = pandas.Categorical(generator.choice(["B cell", "T cell", "monocyte"], cells))
    return anndata.AnnData(matrix, pandas.DataFrame({"kind": kinds}, [f"cell{number}" for number in range(cells)]))


def save_cells(cells: Any, path: Path) -> None:
    cells.write_h5ad(path, compression="gzip")


def load_cells(path: Path) -> Array:
    import anndata

    return np.asarray(anndata.read_h5ad(path).X.data)


def exposures(count: int = 60) -> Array:
    return photons(count, *PANEL)


def record(frames: Array, path: Path) -> None:
    with h5py.File(path, "w") as file:
        stack = file.create_dataset("data", frames.shape, frames.dtype, chunks=(1, *PANEL), **hdf5plugin.Bitshuffle())
        for number, frame in enumerate(frames):
            stack[number] = frame


def add_up(stack: Any) -> Array:
    total = np.zeros(PANEL, "u2")
    for number in range(stack.shape[0]):
        total += np.asarray(stack[number])
    return total


def add_up_file(path: Path) -> Array:
    with h5py.File(path) as file:
        return add_up(file["data"])


def make_scan(path: Path) -> None:
    frames = exposures(180)
    peers.copy_to_zarr(path, frames, peers.BITSHUFFLED_LZ4)
    record(frames, path)


def make_master(path: Path) -> None:
    """Three data files, and a virtual dataset that joins them, as an Eiger detector's master file does."""
    frames = exposures()
    joined = h5py.VirtualLayout((3 * len(frames), *PANEL), frames.dtype)
    for number in range(3):
        part = path.with_name(f"{path.stem}-{number}.h5")
        record(frames, part)
        joined[number * len(frames) : (number + 1) * len(frames)] = h5py.VirtualSource(part.name, "data", frames.shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("data", joined)


def make_spectra(path: Path) -> None:
    with h5py.File(path, "w") as file:
        for number, spectrum in enumerate(field(3000, 64)):
            file.create_dataset(f"shot{number}", data=spectrum).attrs["gain"] = number % 7


def load_spectra(path: Path) -> Array:
    with h5py.File(path) as file:
        return np.array([shot[...] * shot.attrs["gain"] for shot in file.values()])


MAKERS: dict[str, Callable[[Path], None]] = {
    "reanalysis": make_reanalysis,
    "sensor-log": lambda path: save_log(sensor_log(4_000_000), path),
    "cells": lambda path: save_cells(expression_matrix(60_000), path),
    "scan": make_scan,
    "master": make_master,
    "spectra": make_spectra,
}

PROGRAMS = {
    "xarray-load": Workload(
        "xarray: load 48 global maps from netCDF",
        "reanalysis",
        reading(load_maps, *XARRAY),
        peers={"hidefix": peers.hidefix_reading("t2m"), "TensorStore": peers.tensorstore_reading(np.asarray)},
    ),
    "xarray-mean": Workload("xarray: average them from six files", "reanalysis", reading(average_maps, *XARRAY)),
    "xarray-save": Workload(
        "xarray: save 12 maps to netCDF",
        None,
        writing(hourly_maps, save_maps, *XARRAY),
        read_back=load_maps,
        peers={"TensorStore": peers.tensorstore_writing(hourly_maps, peers.SHUFFLED_ZLIB)},
    ),
    "pandas-load": Workload("pandas: load a table of 4 million rows", "sensor-log", reading(load_log, *PANDAS)),
    "pandas-save": Workload(
        "pandas: save 1 million rows", None, writing(sensor_log, save_log, *PANDAS), read_back=load_log
    ),
    "anndata-load": Workload("anndata: load 60,000 cells", "cells", reading(load_cells, "anndata")),
    "anndata-save": Workload(
        "anndata: save 20,000 cells", None, writing(expression_matrix, save_cells), read_back=load_cells
    ),
    "frames-sum": Workload(
        "h5py: add up 180 detector frames",
        "scan",
        reading(add_up_file),
        peers={"TensorStore": peers.tensorstore_reading(add_up)},
    ),
    "frames-master": Workload("h5py: add up frames through a master file", "master", reading(add_up_file)),
    "frames-record": Workload(
        "h5py: record 60 detector frames",
        None,
        writing(exposures, record),
        peers={"TensorStore": peers.tensorstore_writing(exposures, peers.BITSHUFFLED_LZ4, by_frame=True)},
    ),
    "spectra": Workload("h5py: load 3,000 tiny datasets", "spectra", reading(load_spectra)),
}
