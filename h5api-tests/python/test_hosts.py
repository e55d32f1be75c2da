"""Three copies of libhdf5 in one process, all using the one plugin."""

import h5py
import netCDF4
import tables

import libraries
from processes import HOSTS, Process, statistics_lines

# A different number for each host shows that their counters are apart.
READS = dict(zip(HOSTS, (2, 3, 4), strict=True))


def read_with_all_open(path):
    with h5py.File(path) as by_h5py, netCDF4.Dataset(path) as by_netcdf, tables.open_file(path) as by_tables:
        by_netcdf.set_auto_mask(False)
        arrays = {"h5py": by_h5py["data"], "netCDF4": by_netcdf["data"], "tables": by_tables.root.data}
        return [array[:] for turn in range(4) for host, array in arrays.items() if turn < READS[host]]


def test_one_process_reads_directly_through_three_hosts(direct_variables, tmp_path):
    path, statistics, data = tmp_path / "shared.nc", tmp_path / "statistics.jsonl", libraries.measurements("f4")
    libraries.write("netCDF4", path, data, {"compression": "zlib"})
    with Process(direct_variables | {"BYPASS_VOL_STATS": str(statistics)}) as process:
        results = process.call(read_with_all_open, path)

    assert len(results) == sum(READS.values())
    for result in results:
        libraries.assert_same_bits(result, data)
    versions = {"h5py": h5py.version.hdf5_version, "netCDF4": netCDF4.__hdf5libversion__, "tables": tables.hdf5_version}
    lines = [
        (line["hdf5_version"], line["direct_reads"], line["native_reads"]) for line in statistics_lines(statistics)
    ]
    assert sorted(lines) == sorted((versions[host], READS[host], 0) for host in HOSTS)
