//! The files that `h5bypass run --report` reads. Counters in a shared mapping outlive `_exit`, `exec` and a kill.
//!
//! The variable and the formats are private to this file and `h5bypass/_report/counters.py`. Nothing here reports a
//! failure: the folder is missing on the other machines of a job, and once the report has been printed.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use memmap2::MmapRaw;

use super::cell_names;
use super::shards::Shard;

const VARIABLE: &str = "_H5BYPASS_REPORT";

static FOLDER: OnceLock<PathBuf> = OnceLock::new();

/// Reads the variable ahead of time, because a worker could meet the program's `setenv`.
pub(crate) fn start() {
    if let Some(folder) = named_folder() {
        FOLDER.get_or_init(|| folder);
    }
}

fn named_folder() -> Option<PathBuf> {
    std::env::var_os(VARIABLE).map(PathBuf::from).filter(|folder| folder.is_absolute())
}

/// Says why a copy of HDF5 goes on without the connector.
pub(crate) fn note_refusal(why: &str) {
    if let Some(folder) = named_folder() {
        let _ = create(&folder, "refusal", why.as_bytes());
    }
}

/// An empty shard in a file of its own, if a report is wanted. A last line after it names the cells.
pub(super) fn new_shard() -> Option<&'static Shard> {
    let folder = FOLDER.get()?;
    // The zeros are written, because storing to a hole on a full disk would raise `SIGBUS`.
    let mut content = vec![0; size_of::<Shard>()];
    write!(content, "\n{}\n", cell_names().join(" ")).ok()?;
    let mapping = MmapRaw::map_raw(&create(folder, "counters", &content).ok()?).ok()?;
    let shard = mapping.as_ptr().cast::<()>().cast::<Shard>();
    std::mem::forget(mapping);
    // SAFETY: the mapping is writable, starts at a page and is never undone. Zeros are a valid shard.
    Some(unsafe { &*shard })
}

/// Makes `PID-NUMBER.EXTENSION`. The first numbers may be taken by an earlier program with this process ID.
fn create(folder: &Path, extension: &str, content: &[u8]) -> io::Result<File> {
    if content.len() as u64 > crate::io::limits::file_size() {
        return Err(ErrorKind::FileTooLarge.into());
    }
    let (process, mut number) = (std::process::id(), 0);
    loop {
        let path = folder.join(format!("{process}-{number}.{extension}"));
        match OpenOptions::new().read(true).write(true).create_new(true).open(path) {
            Ok(mut file) => return file.write_all(content).map(|()| file),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => number += 1,
            Err(error) => return Err(error),
        }
    }
}
