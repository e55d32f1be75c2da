//! Link options of the plugin.

fn main() {
    // HDF5 unloads its plugins in `H5close`, but our workers and exit handler outlive that.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libh5bypass_vol.so");
    println!("cargo::rerun-if-changed=build.rs");
}
