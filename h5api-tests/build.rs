//! Ties the tests to the HDF5 that `hdf5-metno-sys` found, so that they run without `LD_LIBRARY_PATH`.

use std::{env, fs, path::Path};

fn main() {
    let include = env::var("DEP_HDF5_INCLUDE").expect("hdf5-metno-sys reports its include folder");
    println!("cargo::rustc-env=HDF5_INCLUDE_DIR={include}");
    let lib = Path::new(&include).with_file_name("lib");
    println!("cargo::rustc-env=HDF5_LIB_DIR={}", lib.display());
    println!("cargo::rustc-link-arg=-Wl,-rpath,{}", lib.display());

    println!("cargo::rustc-check-cfg=cfg(hdf5_2)");
    if env::var_os("DEP_HDF5_VERSION_2_0_0").is_some() {
        println!("cargo::rustc-cfg=hdf5_2");
    }

    println!("cargo::rustc-check-cfg=cfg(thread_safe)");
    let features = fs::read_to_string(Path::new(&include).join("H5pubconf.h")).expect("HDF5's list of features");
    if ["THREADSAFE", "CONCURRENCY"].iter().any(|name| features.contains(&format!("define H5_HAVE_{name} 1"))) {
        println!("cargo::rustc-cfg=thread_safe");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
