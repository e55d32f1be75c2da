//! Event sets, and the transfers of 32-bit integers that go into them.

use std::{sync::Mutex, time::Duration};

use hdf5_metno_sys::h5es::*;

use super::*;

pub use hdf5_metno_sys::h5es::H5ES_status_t;

type Single = unsafe extern "C" fn(Text, Text, c_uint, hid_t, hid_t, hid_t, hid_t, hid_t, Buffer, hid_t) -> herr_t;
type Multi = unsafe extern "C" fn(Text, Text, c_uint, usize, Ids, Ids, Ids, Ids, hid_t, *const Buffer, hid_t) -> herr_t;
type Text = *const c_char;
type Ids = *const hid_t;
type Buffer = *mut c_void;

/// `H5ES_err_info_t`, whose fields `hdf5-metno-sys` hides.
#[repr(C)]
struct Failure {
    call: Text,
    other_texts: [Text; 3],
    line: c_uint,
    counts: [u64; 4],
    stack: hid_t,
}

/// What a wait or a cancellation leaves.
#[derive(Debug, PartialEq)]
pub enum Left {
    Pending(usize),
    Failure,
}

pub const DONE: Left = Left::Pending(0);

pub struct Events {
    id: Id,
    completions: Box<Mutex<Vec<H5ES_status_t>>>,
}

/// One signature serves reads and writes, which differ only in `const`.
fn function<F>(name: &CStr) -> F {
    let address = unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) };
    assert!(!address.is_null(), "HDF5 has no {name:?}");
    unsafe { std::mem::transmute_copy(&address) }
}

impl Events {
    pub fn new() -> Self {
        unsafe extern "C" fn note(_: *mut H5ES_op_info_t, status: H5ES_status_t, _: hid_t, list: *mut c_void) -> c_int {
            unsafe { &*list.cast::<Mutex<Vec<H5ES_status_t>>>() }.lock().unwrap().push(status);
            0
        }
        let events = Self { id: Id(h5!(H5EScreate())), completions: Box::default() };
        h5!(H5ESregister_complete_func(*events.id, Some(note), (&raw const *events.completions).cast_mut().cast()));
        events
    }

    /// What the completion callback has been told so far.
    pub fn completions(&self) -> Vec<H5ES_status_t> {
        self.completions.lock().unwrap().clone()
    }

    /// Reads all of each dataset, with the multi form if there are several.
    pub fn read(&self, parts: &[(&Dataset, Buffer)]) {
        self.start([c"H5Dread_async", c"H5Dread_multi_async"], parts);
    }

    pub fn write(&self, parts: &[(&Dataset, Buffer)]) {
        self.start([c"H5Dwrite_async", c"H5Dwrite_multi_async"], parts);
    }

    fn start(&self, [single, multi]: [&CStr; 2], parts: &[(&Dataset, Buffer)]) {
        let (here, int, set) = (c"test".as_ptr(), *H5T_NATIVE_INT32, *self.id);
        if let [(dataset, buffer)] = *parts {
            h5!(function::<Single>(single)(
                here,
                here,
                0,
                *dataset.id,
                int,
                H5S_ALL,
                H5S_ALL,
                H5P_DEFAULT,
                buffer,
                set
            ));
            return;
        }
        let (datasets, buffers): (Vec<_>, Vec<_>) =
            parts.iter().map(|(dataset, buffer)| (*dataset.id, *buffer)).unzip();
        let columns = [datasets, vec![int; parts.len()], vec![H5S_ALL; parts.len()]];
        let ([datasets, types, all], call) = (columns.each_ref().map(Vec::as_ptr), function::<Multi>(multi));
        h5!(call(here, here, 0, parts.len(), datasets, types, all, all, H5P_DEFAULT, buffers.as_ptr(), set));
    }

    pub fn wait_for(&self, timeout: Duration) -> Left {
        let (mut pending, mut failed) = (0, 0);
        h5!(H5ESwait(*self.id, timeout.as_nanos().try_into().unwrap_or(u64::MAX), &raw mut pending, &raw mut failed));
        if failed == 0 { Left::Pending(pending) } else { Left::Failure }
    }

    pub fn wait(&self) -> Left {
        self.wait_for(Duration::MAX)
    }

    pub fn cancel(&self) -> Left {
        let (mut pending, mut failed) = (0, 0);
        h5!(H5EScancel(*self.id, &raw mut pending, &raw mut failed));
        if failed == 0 { Left::Pending(pending) } else { Left::Failure }
    }

    /// The name and the errors of the first call that failed.
    pub fn take_failure(&self) -> (String, ErrorStack) {
        let (mut failure, mut count) = (unsafe { std::mem::zeroed::<Failure>() }, 0);
        h5!(H5ESget_err_info(*self.id, 1, (&raw mut failure).cast(), &raw mut count));
        assert_eq!(count, 1);
        let call = unsafe { CStr::from_ptr(failure.call) }.to_string_lossy().into_owned();
        h5!(H5Eset_current_stack(failure.stack));
        (call, checked(-1).unwrap_err())
    }
}
