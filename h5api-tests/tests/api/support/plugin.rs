//! The connector's shared library, loaded at run time as an application would load it.

use std::{
    env,
    path::{Path, PathBuf},
};

use super::*;

pub const FOLDER_VARIABLE: &str = "BYPASS_VOL_TEST_PLUGIN_DIR";

pub fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

pub fn folder() -> PathBuf {
    env::var_os(FOLDER_VARIABLE).map_or_else(|| workspace().join("target/release"), PathBuf::from)
}

pub fn path() -> PathBuf {
    folder().join("libh5bypass_vol.so")
}

/// The address of an exported symbol, or null.
pub fn symbol(name: &CStr) -> *mut c_void {
    let library = unsafe { libc::dlopen(c_string(path()).as_ptr(), libc::RTLD_NOW) };
    assert!(!library.is_null(), "cannot load {}: build it, or set {FOLDER_VARIABLE}", path().display());
    unsafe { libc::dlsym(library, name.as_ptr()) }
}

unsafe fn function<F>(name: &CStr) -> F {
    let address = symbol(name);
    assert!(!address.is_null(), "the plugin does not export {name:?}");
    unsafe { std::mem::transmute_copy(&address) }
}

/// `H5Pset_fapl_bypass`.
pub fn set_fapl(fapl: hid_t, settings: Option<&str>) -> H5Result<()> {
    let set: unsafe extern "C" fn(hid_t, *const c_char) -> herr_t = unsafe { function(c"H5Pset_fapl_bypass") };
    let settings = settings.map(c_string);
    try_h5!(set(fapl, settings.as_deref().map_or(null(), CStr::as_ptr))).map(drop)
}

/// `H5VL_bypass_register`. The ID stays the library's.
pub fn register() -> hid_t {
    let register: unsafe extern "C" fn() -> hid_t = unsafe { function(c"H5VL_bypass_register") };
    h5!(register())
}
