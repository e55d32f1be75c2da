"""The bypass VOL connector: HDF5 reads and writes on every core, with no other change to a program."""

import os

from . import _environment, _hosts, _netcdf

__all__ = ["enable"]


def enable(**settings: str | int | bool | os.PathLike[str]) -> None:
    """Switches the connector on for this process and those that it starts.

    Call it before importing h5py, netCDF4, tables or whatever else starts HDF5. The settings are those of the
    BYPASS_VOL_* variables, in lower case: `enable(nthreads=8, cache_bytes="1G")`.

    Raises RuntimeError, and changes nothing, if it is too late to take effect. Repeating a call is never too late.
    """
    variables = _environment.variables(os.environ, settings)
    changes_settings = any(
        os.environ.get(name) != value for name, value in variables.items() if name.startswith(_environment.PREFIX)
    )
    for host in _hosts.started():
        if changes_settings or not host.has_connector:
            raise RuntimeError(
                f"HDF5 has already started in this process ({host.path}) "
                f"{'with other settings' if host.has_connector else 'without the connector'}. "
                "Call h5bypass.enable() before importing h5py, netCDF4 or tables (in a notebook, restart the kernel), "
                "or start the program with `h5bypass run -- PROGRAM`."
            )
    os.environ.update(variables)
    _netcdf.watch()
