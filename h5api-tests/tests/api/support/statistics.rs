//! The connector's counters, which tell the route that a call took.

use std::{collections::BTreeMap, ops::Index, sync::Mutex};

use serde_json::Value;

use super::*;

/// `H5VL_bypass_statistics_args_t`.
#[repr(C)]
pub struct StatisticsArgs {
    pub buffer: *mut c_char,
    pub capacity: usize,
    pub length: usize,
}

/// The statistics are an operation on a file, so one stays open in memory.
static PROBE: Mutex<Option<File>> = Mutex::new(None);

pub fn query_statistics(args: &mut StatisticsArgs) {
    let mut probe = PROBE.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
    let file = probe.get_or_insert_with(|| Access::bypass("").core(false).create("statistics".as_ref()));
    let mut operation = H5VL_optional_args_t { op_type: 0, args: std::ptr::from_mut(args).cast() };
    let subclass = H5VL_subclass_t::H5VL_SUBCLS_FILE;
    h5!(H5VLfind_opt_operation(subclass, c"bypass.statistics".as_ptr(), &raw mut operation.op_type));
    h5!(H5VLfile_optional_op(c"".as_ptr(), c"".as_ptr(), 0, *file.id, &raw mut operation, H5P_DEFAULT, 0));
}

pub fn statistics() -> Value {
    let mut buffer = vec![0_u8; 4096];
    let mut args = StatisticsArgs { buffer: buffer.as_mut_ptr().cast(), capacity: buffer.len(), length: 0 };
    query_statistics(&mut args);
    serde_json::from_slice(CStr::from_bytes_until_nul(&buffer).unwrap().to_bytes()).unwrap()
}

/// `H5close`, then `H5open`. Only for a child process, since it ends every ID.
pub fn restart_library() {
    PROBE.lock().unwrap().take();
    h5!(H5close());
    h5!(H5open());
    silence_errors();
}

/// By how much each counter grew. `counts["direct_reads"]` reads one.
#[derive(Debug)]
pub struct Counts {
    counters: BTreeMap<String, u64>,
    /// Only the reasons that occurred.
    pub reasons: BTreeMap<String, u64>,
}

impl Index<&str> for Counts {
    type Output = u64;

    fn index(&self, name: &str) -> &u64 {
        &self.counters[name]
    }
}

impl Counts {
    pub fn direct(&self) -> u64 {
        self["direct_reads"] + self["direct_writes"]
    }

    pub fn native(&self) -> u64 {
        self["native_reads"] + self["native_writes"]
    }

    pub fn is_direct(&self) -> bool {
        self.direct() > 0 && self.native() == 0
    }
}

fn growth(before: &Value, after: &Value) -> BTreeMap<String, u64> {
    let grown =
        |(name, now): (&String, &Value)| Some((name.clone(), now.as_u64()? - before[name].as_u64().unwrap_or(0)));
    after.as_object().unwrap().iter().filter_map(grown).collect()
}

pub fn counted<T>(work: impl FnOnce() -> T) -> (T, Counts) {
    let before = statistics();
    let result = work();
    let after = statistics();
    let mut reasons = growth(&before["native_reasons"], &after["native_reasons"]);
    reasons.retain(|_, count| *count > 0);
    (result, Counts { counters: growth(&before, &after), reasons })
}

/// The way that every read and write of a piece of work has to take.
#[derive(Clone, Copy, Debug)]
pub enum Route {
    Direct,
    /// With the reason.
    Native(&'static str),
    /// For cases where only the result is promised.
    Either,
}

impl Route {
    #[track_caller]
    pub fn assert<T>(self, context: &str, work: impl FnOnce() -> T) -> T {
        let (result, counts) = counted(work);
        let taken = match self {
            Self::Direct => counts.is_direct(),
            Self::Either => counts.direct() + counts.native() > 0,
            Self::Native(reason) => counts.direct() == 0 && counts.reasons == [(reason.into(), counts.native())].into(),
        };
        let (direct, reasons) = (counts.direct(), &counts.reasons);
        assert!(taken, "expected {self:?}, but {direct} went direct and {reasons:?} native: {context}");
        result
    }
}

#[track_caller]
pub fn assert_direct<T>(work: impl FnOnce() -> T) -> T {
    Route::Direct.assert("", work)
}

#[track_caller]
pub fn assert_native<T>(reason: &'static str, work: impl FnOnce() -> T) -> T {
    Route::Native(reason).assert("", work)
}
