//! The folder in which a host looks for filters unless `HDF5_PLUGIN_PATH` is set, as it must be for the connector.

use std::{env, fs, path::Path};

use crate::support::*;

const FILTER: &str = r#"
#include <H5PLextern.h>
static size_t run(unsigned flags, size_t count, const unsigned *values, size_t length, size_t *size, void **buffer)
{
    (void)flags, (void)count, (void)values, (void)size, (void)buffer;
    return length;
}
static const H5Z_class2_t filter = {H5Z_CLASS_T_VERS, 300, 1, 1, "identity", NULL, NULL, run};
H5PL_type_t H5PLget_plugin_type(void) { return H5PL_TYPE_FILTER; }
const void *H5PLget_plugin_info(void) { return &filter; }
"#;

/// A copy of the host whose default is the folder `plugin` in the working directory.
fn host_with_a_local_default(sandbox: &Sandbox) -> String {
    const LOCAL: &[u8] = b"/proc/self/cwd/plugin";
    let mut image = fs::read(Path::new(env!("HDF5_LIB_DIR")).join("libhdf5.so")).unwrap();
    let default = image.split_mut(|&byte| byte == 0).find(|text| text.starts_with(b"/") && text.ends_with(b"/plugin"));
    let default = default.unwrap();
    default.fill(0);
    default[..LOCAL.len()].copy_from_slice(LOCAL);
    fs::write(sandbox.path("host.so"), image).unwrap();
    sandbox.path("host.so").to_str().unwrap().into()
}

#[test]
fn a_host_keeps_its_default_folder_if_the_path_is_set_for_the_connector_alone() {
    if let Some(sandbox) = child::sandbox() {
        env::set_current_dir(sandbox.path("")).unwrap();
        assert_eq!(h5!(H5Zfilter_avail(300)).to_string(), env::var("IS_FOUND").unwrap());
        return;
    }
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("plugin")).unwrap();
    fs::rename(sandbox.compile(FILTER, &["-shared".as_ref(), "-fPIC".as_ref()]), sandbox.path("plugin/libfilter.so"))
        .unwrap();
    let (host, chosen) = (host_with_a_local_default(&sandbox), ("HDF5_VOL_CONNECTOR", "bypass"));
    let host = ("LD_PRELOAD", &*host);
    child::run(&sandbox, &[host, chosen, ("IS_FOUND", "1")]);
    // Without the connector, and with a path that has other uses, the variable replaces the default as usual.
    child::run(&sandbox, &[host, ("IS_FOUND", "0")]);
    fs::create_dir(sandbox.path("other")).unwrap();
    let path = env::join_paths([sandbox.path("plugins"), sandbox.path("other")]).unwrap();
    child::run(&sandbox, &[host, chosen, ("HDF5_PLUGIN_PATH", path.to_str().unwrap()), ("IS_FOUND", "0")]);
}
