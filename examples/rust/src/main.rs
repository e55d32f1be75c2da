//! An ordinary HDF5 program. The environment chooses the connector, as long as HDF5 is a shared library:
//!
//!     h5bypass run -- cargo run -p example-rust -- FILE DATASET

use std::error::Error;
use std::ffi::{CStr, CString};

use hdf5_metno_sys::h5::H5open;
use hdf5_metno_sys::h5d::{H5Dclose, H5Dget_space, H5Dopen2, H5Dread};
use hdf5_metno_sys::h5f::{H5F_ACC_RDONLY, H5Fclose, H5Fopen};
use hdf5_metno_sys::h5p::H5P_DEFAULT;
use hdf5_metno_sys::h5s::{H5S_ALL, H5Sclose, H5Sget_select_npoints};
use hdf5_metno_sys::h5t::H5T_NATIVE_DOUBLE;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments = std::env::args().skip(1).map(CString::new).collect::<Result<Vec<_>, _>>()?;
    let [file, dataset] = &arguments[..] else { return Err("usage: example-rust FILE DATASET".into()) };
    println!("{}", read(file, dataset)?.iter().sum::<f64>());
    Ok(())
}

fn read(path: &CStr, name: &CStr) -> Result<Vec<f64>, &'static str> {
    // SAFETY: the names are C strings, and the buffer has room for every element of the dataset.
    unsafe {
        checked(H5open(), "cannot start HDF5")?;
        let file = checked(H5Fopen(path.as_ptr(), H5F_ACC_RDONLY, H5P_DEFAULT), "cannot open the file")?;
        let dataset = checked(H5Dopen2(file, name.as_ptr(), H5P_DEFAULT), "cannot open the dataset")?;
        let space = H5Dget_space(dataset);
        let mut values = vec![0.0; H5Sget_select_npoints(space).try_into().or(Err("cannot count the elements"))?];
        let status = H5Dread(dataset, *H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, values.as_mut_ptr().cast());
        H5Sclose(space);
        H5Dclose(dataset);
        H5Fclose(file);
        checked(status, "cannot read the dataset").map(|_| values)
    }
}

fn checked<T: Copy + Into<i64>>(value: T, failure: &'static str) -> Result<T, &'static str> {
    if value.into() < 0 { Err(failure) } else { Ok(value) }
}
