//! Lets a copy of HDF5 that we cannot serve go on natively.
//!
//! Every copy in the process obeys `HDF5_VOL_CONNECTOR`, and does not start unless it finds a connector of that name.
//! So it gets the table of its own native connector under our name, and never calls us again. No symbol leads to that
//! table where HDF5's are hidden or renamed, so it is recognised by its shape, which is the same from 1.12 on.

use std::ffi::{CStr, c_void};
use std::ops::Range;
use std::sync::Mutex;

use super::object::Object;
use crate::io::fork::PerProcess;
use crate::io::lock;

const WORD: usize = size_of::<usize>();
/// The first word holds the version of the table and the connector's value, and the second its name.
const NAME: usize = 1;
/// In every version, these words are callbacks or null.
const CALLBACKS: Range<usize> = 4..60;
/// More than any version has. HDF5 copies as many as it knows.
const MOST_WORDS: usize = 256;

/// The class table of the native connector, in an object that has HDF5's code in it.
pub(super) struct NativeTable(Vec<usize>);

impl NativeTable {
    /// The object must stay loaded during the call.
    pub(super) fn all_in(object: &Object) -> Vec<Self> {
        let (readable, code) = (object.segments(0, 0), object.segments(libc::PF_X, 0));
        let mut tables = Vec::new();
        for part in object.pointer_constants() {
            // SAFETY: each use below stays within `part`, which is mapped.
            let word = |address: usize| unsafe { (address as *const usize).read_volatile() };
            let starts = part.start.next_multiple_of(WORD)..part.end.saturating_sub(CALLBACKS.end * WORD);
            for start in starts.step_by(WORD) {
                if is_native_header(word(start)) && says_native(word(start + NAME * WORD), &readable) {
                    let len = MOST_WORDS.min((part.end - start) / WORD);
                    let table = Self((0..len).map(|index| word(start + index * WORD)).collect());
                    tables.extend(table.has_callbacks_in(&code).then_some(table));
                }
            }
        }
        tables
    }

    fn has_callbacks_in(&self, code: &[Range<usize>]) -> bool {
        let callbacks = || self.0[CALLBACKS].iter().filter(|&&word| word != 0);
        callbacks().count() > CALLBACKS.len() / 2 && callbacks().all(|word| code.iter().any(|part| part.contains(word)))
    }

    fn version(&self) -> u32 {
        halves(self.0[0]).0
    }
}

fn halves(word: usize) -> (u32, u32) {
    let (low, high) = (word as u32, (word >> 32) as u32);
    if cfg!(target_endian = "little") { (low, high) } else { (high, low) }
}

fn is_native_header(word: usize) -> bool {
    matches!(halves(word), (0..64, 0))
}

fn says_native(address: usize, readable: &[Range<usize>]) -> bool {
    const TEXT: [u8; 7] = *b"native\0";
    readable.iter().any(|part| part.contains(&address) && part.end - address >= TEXT.len())
        // SAFETY: the bytes are mapped.
        && unsafe { (address as *const [u8; TEXT.len()]).read_volatile() } == TEXT
}

/// A class table called `name`, with the native callbacks of the HDF5 that the code at `caller` is part of.
///
/// `None` if there is no such HDF5, if it is older than connectors, or if two share one object.
pub(crate) fn stand_in(caller: usize, name: &'static CStr) -> Option<*const c_void> {
    static MADE: PerProcess<Mutex<Vec<&'static [usize]>>> = PerProcess::new();

    let [mut table] = <[NativeTable; 1]>::try_from(NativeTable::all_in(&Object::holding(caller)?)).ok()?;
    table.0[NAME] = name.as_ptr().expose_provenance();
    // The real native connector is started and ended by itself. The capability flags became wider in version 3.
    let initialize = if table.version() < 3 { 3 } else { 4 };
    table.0[initialize..initialize + 2].fill(0);

    let mut made = lock(MADE.get(Mutex::default));
    let known = made.iter().position(|known| known[..CALLBACKS.end] == table.0[..CALLBACKS.end]).unwrap_or_else(|| {
        made.push(table.0.leak());
        made.len() - 1
    });
    Some(made[known].as_ptr().cast())
}
