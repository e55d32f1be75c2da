//! Calling HDF5, and what its error stack holds when a call fails.

use std::fmt;

use super::*;

/// Calls HDF5. A negative result becomes the error stack.
macro_rules! try_h5 {
    ($call:expr) => {
        $crate::support::checked(unsafe { $call })
    };
}

/// Calls HDF5, and fails the test with the error stack if the call fails.
macro_rules! h5 {
    ($call:expr) => {
        $crate::support::try_h5!($call).expect(stringify!($call))
    };
}

pub(crate) use {h5, try_h5};

pub type H5Result<T> = Result<T, ErrorStack>;

/// The entries of an error stack, from the cause up to the API call.
pub struct ErrorStack(pub Vec<ErrorEntry>);

#[derive(Debug, PartialEq)]
pub struct ErrorEntry {
    pub major: hid_t,
    pub minor: hid_t,
    pub description: String,
}

pub fn checked<T: PartialOrd + Default>(status: T) -> H5Result<T> {
    if status < T::default() { Err(ErrorStack::take()) } else { Ok(status) }
}

impl ErrorStack {
    fn take() -> Self {
        unsafe extern "C" fn push(_: c_uint, entry: *const H5E_error2_t, entries: *mut c_void) -> herr_t {
            let (entry, entries) = unsafe { (&*entry, &mut *entries.cast::<Vec<ErrorEntry>>()) };
            let description = unsafe { CStr::from_ptr(entry.desc) }.to_string_lossy().into_owned();
            entries.push(ErrorEntry { major: entry.maj_num, minor: entry.min_num, description });
            0
        }
        let mut entries = Vec::new();
        unsafe {
            H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, Some(push), (&raw mut entries).cast());
            H5Eclear2(H5E_DEFAULT);
        }
        Self(entries)
    }

    pub fn cause(&self) -> &ErrorEntry {
        self.0.first().expect("a failed call leaves its cause on the error stack")
    }

    #[track_caller]
    pub fn assert_mentions(&self, text: &str) {
        let wanted = text.to_lowercase();
        let found = self.0.iter().any(|entry| entry.description.to_lowercase().contains(&wanted));
        assert!(found, "the error does not mention {text:?}: {self:?}");
    }
}

impl fmt::Debug for ErrorStack {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|entry| write!(out, "\n    {}", entry.description))
    }
}

/// Stops HDF5 printing the errors of this thread, which tests provoke on purpose.
pub fn silence_errors() {
    h5!(H5Eset_auto2(H5E_DEFAULT, None, null_mut()));
}
