//! Errors, and HDF5's error stack.
//!
//! Nearly every API call clears that stack, and programs such as h5py choose their exception from it.
//! So whatever calls HDF5 after a failure goes through [`Host::keeping_errors`].

use std::ffi::CString;
use std::fmt::Display;

use super::Host;
use super::abi::{H5E_DEFAULT, Herr};
use super::api::AutoReport;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a callback fails.
#[derive(Clone, Debug)]
pub(crate) enum Error {
    /// HDF5 or the under connector failed, and the error stack says why.
    Reported,
    /// Our own failure, which is still to be put on the stack.
    Own(Failure, Box<str>),
}

/// The minor error class of a failure.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Failure {
    BadValue,
    Read,
    Write,
    Other,
}

impl Error {
    pub(crate) fn new(failure: Failure, message: impl Display) -> Self {
        Self::Own(failure, message.to_string().into())
    }

    pub(crate) fn of_panic(panic: &(dyn std::any::Any + Send)) -> Self {
        let message =
            panic.downcast_ref::<&str>().copied().or_else(|| panic.downcast_ref::<String>().map(String::as_str));
        Self::new(Failure::Other, format_args!("internal error: {}", message.unwrap_or("panic")))
    }
}

impl From<crate::id::IdError> for Error {
    fn from(error: crate::id::IdError) -> Self {
        Self::new(Failure::BadValue, format_args!("not a live object of this connector: {error}"))
    }
}

/// Turns the negative status of a failed call into an error.
pub(crate) fn check(status: Herr) -> Result<Herr> {
    if status < 0 { Err(Error::Reported) } else { Ok(status) }
}

impl Host {
    /// Puts `error` on the calling thread's stack.
    pub(crate) fn report(&self, error: &Error) {
        let Error::Own(failure, message) = error else { return };
        tracing::debug!(%message, "error");
        let globals = &self.globals;
        let minor = match failure {
            Failure::BadValue => globals.bad_value,
            Failure::Read => globals.read_error,
            Failure::Write => globals.write_error,
            Failure::Other => globals.cannot_operate,
        };
        let message = CString::new(message.replace('\0', " ")).unwrap_or_default();
        let (source, format) = (c"bypass".as_ptr(), c"bypass connector: %s".as_ptr());
        let (class, major) = (globals.error_class.get(), globals.vol_error.get());
        // SAFETY: the strings end in zeros, and the format takes one string.
        unsafe {
            (self.api.H5Epush2)(H5E_DEFAULT, source, source, 0, class, major, minor.get(), format, message.as_ptr());
        }
    }

    /// Whether something has failed in the API call that this thread is in.
    pub(crate) fn has_errors(&self) -> bool {
        (self.api.H5Eget_num)(H5E_DEFAULT) > 0
    }

    pub(crate) fn clear_errors(&self) {
        (self.api.H5Eclear2)(H5E_DEFAULT);
    }

    /// Runs `calls`, and restores the errors that were on the stack before.
    pub(crate) fn keeping_errors<T>(&self, calls: impl FnOnce() -> T) -> T {
        if !self.has_errors() {
            return calls();
        }
        let saved = (self.api.H5Eget_current_stack)();
        let result = calls();
        if saved >= 0 {
            (self.api.H5Eset_current_stack)(saved);
        }
        result
    }

    /// Runs calls that may well fail, and leaves no trace: nothing printed, and the stack as it was.
    pub(crate) fn quietly<T>(&self, calls: impl FnOnce() -> T) -> T {
        self.keeping_errors(|| {
            let result = self.without_printing(calls);
            self.clear_errors();
            result
        })
    }

    fn without_printing<T>(&self, calls: impl FnOnce() -> T) -> T {
        let (mut is_v2, mut function, mut data) = (1, None, std::ptr::null_mut());
        (self.api.H5Eauto_is_v2)(H5E_DEFAULT, &mut is_v2);
        let old_style = self.extras.H5Eget_auto1.zip(self.extras.H5Eset_auto1).filter(|_| is_v2 == 0);
        match old_style {
            Some((get, _)) => get(&mut function, &mut data),
            None => (self.api.H5Eget_auto2)(H5E_DEFAULT, &mut function, &mut data),
        };
        if function.is_none() {
            return calls();
        }
        // SAFETY: this sets no function, and then the one that was set.
        let set = |function: AutoReport| unsafe {
            match old_style {
                Some((_, set)) => set(function, data),
                None => (self.api.H5Eset_auto2)(H5E_DEFAULT, function, data),
            }
        };
        set(None);
        let result = calls();
        set(function);
        result
    }
}
