//! Gives a host back the filter plugins that it loses because `HDF5_PLUGIN_PATH` had to be set for our sake.

use std::ffi::{CString, OsStr, c_char, c_uint};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::Host;
use super::abi::{Herr, Str};
use super::object::Object;

/// The folder that most builds search, and that our instructions add to the variable.
const STANDARD: &str = "/usr/local/hdf5/lib/plugin";

impl Host {
    /// To be called by HDF5's plugin loader. Its search goes on to the folders that are inserted here.
    ///
    /// Once would not do, as netCDF replaces the whole list when it starts.
    pub(crate) fn restore_plugin_folders(&self) -> Option<()> {
        let (own, lost) = self.lost_folders.get_or_init(|| self.find_lost_folders()).as_ref()?;
        let insert: unsafe extern "C" fn(Str, c_uint) -> Herr = self.library.function("H5PLinsert")?;
        let restore = || {
            let searched = self.plugin_folders()?;
            let next = searched.iter().position(|folder| folder == own)? + 1;
            for folder in lost.iter().rev().filter(|folder| !searched.contains(folder)) {
                let folder = CString::new(folder.as_os_str().as_bytes()).ok()?;
                // SAFETY: HDF5 copies the string.
                unsafe {
                    if self.plugin_folders()?.len() > next {
                        insert(folder.as_ptr(), next as c_uint);
                    } else {
                        self.library.function::<unsafe extern "C" fn(Str) -> Herr>("H5PLappend")?(folder.as_ptr());
                    }
                }
            }
            Some(())
        };
        self.under_loader(|| self.quietly(restore))
    }

    fn plugin_folders(&self) -> Option<Vec<PathBuf>> {
        let size: extern "C" fn(&mut c_uint) -> Herr = self.library.function("H5PLsize")?;
        let get: unsafe extern "C" fn(c_uint, *mut c_char, usize) -> isize = self.library.function("H5PLget")?;
        let (mut count, mut text) = (0, vec![0_u8; libc::PATH_MAX as usize]);
        size(&mut count);
        let folder = |index| {
            // SAFETY: HDF5 writes no more than the length given.
            let len = usize::try_from(unsafe { get(index, text.as_mut_ptr().cast(), text.len()) }).ok()?;
            Some(OsStr::from_bytes(text.get(..len)?).into())
        };
        (0..count).map(folder).collect()
    }

    /// Our folder, and those that the host would search if the variable were unset. `None` if it has other uses.
    fn find_lost_folders(&self) -> Option<(PathBuf, Vec<PathBuf>)> {
        let plugin = Object::holding(STANDARD.as_ptr().addr())?;
        let (variable, file_name) = (std::env::var_os("HDF5_PLUGIN_PATH")?, plugin.path()?.file_name()?);
        let mut named = std::env::split_paths(&variable).filter(|folder| folder != Path::new(STANDARD));
        let own =
            named.find(|folder| !folder.as_os_str().is_empty()).filter(|folder| folder.join(file_name).exists())?;
        if named.any(|folder| !folder.as_os_str().is_empty() && folder != own) {
            return None;
        }
        let host = self.library.object();
        let mut lost = filters_of_netcdf_wheel(host).map_or_else(|| built_in_folders(host), |folder| vec![folder]);
        // A missing folder would put an error on the stack in each search.
        lost.retain(|folder| folder.is_dir());
        (!lost.is_empty()).then_some((own, lost))
    }
}

/// netCDF4 sets the variable to this folder when it is imported, unless it is set. The filters there work only with
/// the wheel's own HDF5.
fn filters_of_netcdf_wheel(host: &Object) -> Option<PathBuf> {
    let libraries = host.path()?.parent()?.canonicalize().ok()?;
    let filters = libraries.with_file_name("netCDF4").join("plugins");
    (libraries.file_name()?.eq_ignore_ascii_case("netcdf4.libs") && filters.is_dir()).then_some(filters)
}

/// Each build has a list of its own, and no call gives it. It is the only constant of the library that ends so.
fn built_in_folders(host: &Object) -> Vec<PathBuf> {
    // A program that has HDF5 linked in has other strings too.
    if host.path().is_none() {
        return vec![STANDARD.into()];
    }
    let search = |segments: Vec<Range<usize>>| -> Vec<PathBuf> {
        // SAFETY: the segments are mapped and constant, and the host stays loaded.
        let data =
            segments.into_iter().map(|part| unsafe { std::slice::from_raw_parts(part.start as *const u8, part.len()) });
        data.flat_map(plugin_lists).flat_map(|text| std::env::split_paths(OsStr::from_bytes(text))).collect()
    };
    // Only older linkers put constants among the code, which is most of the library.
    Some(search(host.segments(0, libc::PF_W | libc::PF_X)))
        .filter(|folders| !folders.is_empty())
        .unwrap_or_else(|| search(host.segments(libc::PF_X, libc::PF_W)))
}

/// The C strings in `bytes` that are an absolute path to a folder of plugins, or end with one.
fn plugin_lists(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    const MARK: &[u8] = b"/plugin";
    let with_mark = std::iter::from_fn(move || {
        // SAFETY: each pointer comes with the length of its slice.
        let found = unsafe { libc::memmem(bytes.as_ptr().cast(), bytes.len(), MARK.as_ptr().cast(), MARK.len()) };
        let at = (!found.is_null()).then(|| found.addr() - bytes.as_ptr().addr())?;
        let start = bytes[..at].iter().rposition(|&byte| byte == 0).map_or(0, |zero| zero + 1);
        let end = bytes[at..].iter().position(|&byte| byte == 0).map_or(bytes.len(), |len| at + len);
        let text = &bytes[start..end];
        bytes = &bytes[end..];
        Some(text)
    });
    with_mark.filter(|text| text.starts_with(b"/") && (text.ends_with(MARK) || text.ends_with(b"/plugins")))
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_whole_strings_that_name_a_plugin_folder_are_found() {
        let bytes = b"/a/plugin\0no/plugin\0/b/plugin.c\0\0/c/plugin:/d/plugins\0/plugi\0/e/plugin";
        let found: Vec<_> = super::plugin_lists(bytes).collect();
        assert_eq!(found, [&b"/a/plugin"[..], b"/c/plugin:/d/plugins", b"/e/plugin"]);
    }
}
