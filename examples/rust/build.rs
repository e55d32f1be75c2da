//! Lets the program find an HDF5 outside the system's folders.

fn main() {
    if let Ok(prefix) = std::env::var("HDF5_DIR") {
        println!("cargo::rustc-link-arg=-Wl,-rpath,{prefix}/lib");
    }
    println!("cargo::rerun-if-env-changed=HDF5_DIR");
}
