//! Files. Opening one fixes the settings of everything that is reached from it.

use std::ffi::{CStr, c_uint};
use std::ptr::null_mut;
use std::sync::Arc;

use super::config::Config;
use super::connector::Connector;
use super::context::{Opening, SharedContext};
use super::forward::{note_new, relay, relay_close};
use super::guard::Access::{Exclusive, Shared};
use super::guard::{Access, Call, boundary, operation, with_handle};
use super::handle::Handle;
use super::{optional, process};
use crate::dataset::{Allocation, uses_mpi};
use crate::host::abi::{self, FileByNameArgs, FileClass, FileNumber, Herr, Hid, Op, Ptr, Req, Str};
use crate::host::{Error, Failure, Owned, Result, Under, check};
use crate::io::{fork, lock};
use crate::settings::{Flush, Route, Settings};

pub(super) const fn class<const H: usize>() -> FileClass {
    FileClass {
        create: Some(create::<H>),
        open: Some(open::<H>),
        get: Some(get::<H>),
        specific: Some(specific::<H>),
        optional: Some(optional::<H>),
        close: Some(close::<H>),
    }
}

unsafe extern "C" fn create<const H: usize>(
    name: Str,
    flags: c_uint,
    fcpl: Hid,
    fapl: Hid,
    dxpl: Hid,
    req: Req,
) -> Ptr {
    // SAFETY: HDF5's arguments go on to the same callback of the under connector.
    unsafe {
        boundary(H, &mut |connector| {
            open_with(connector, Exclusive, (name, fapl), req, &mut |under, fapl| {
                let file = under.file_create(name, flags, fcpl, fapl, dxpl, req);
                if under.is_native() && !file.is_null() {
                    connector.handles.catalog.freed_space.note_creation(number_of(under, file));
                }
                file
            })
        })
    }
}

unsafe extern "C" fn open<const H: usize>(name: Str, flags: c_uint, fapl: Hid, dxpl: Hid, req: Req) -> Ptr {
    // SAFETY: HDF5's arguments go on to the same callback of the under connector.
    unsafe {
        let access = if flags & abi::H5F_ACC_RDWR == 0 { Shared } else { Exclusive };
        boundary(H, &mut |connector| {
            open_with(connector, access, (name, fapl), req, &mut |under, fapl| {
                under.file_open(name, flags, fapl, dxpl, req)
            })
        })
    }
}

/// `access` is exclusive if the file is to be writable.
///
/// # Safety
/// `name` must be a C string, `req` null or writable, and `open` must give null or a file of the under connector.
unsafe fn open_with(
    connector: &'static Connector,
    access: Access,
    (name, fapl): (Str, Hid),
    req: Req,
    open: &mut dyn FnMut(Under<'_>, Hid) -> Ptr,
) -> Result<Ptr> {
    let (host, _call) = (connector.host, Call::enter(connector, access)?);
    let config = connector.infos.read_fapl(fapl)?;
    let (settings, process) = config.choices.resolve().map_err(|error| Error::new(Failure::BadValue, error))?;
    process::adopt(connector, process);

    let mut under_fapl = for_under(&config, fapl)?;
    let mut chosen_sieve_bytes = None;
    // A dataset that fits the sieve buffer cannot be written behind HDF5's back, so forcing the route takes it away.
    if settings.route == Route::Direct && access == Exclusive && config.under.is_native() {
        let copy = under_fapl.insert(host.own((host.api.H5Pcopy)(fapl))?);
        check((host.api.H5Pget_sieve_buf_size)(fapl, chosen_sieve_bytes.insert(0)))?;
        check((host.api.H5Pset_sieve_buf_size)(copy.id(), 0))?;
    }
    let object = open(config.under, under_fapl.as_ref().map_or(fapl, Owned::id));
    if object.is_null() {
        return Err(Error::Reported);
    }
    // SAFETY: the caller's promise.
    unsafe {
        let context = if config.under.is_native() {
            let (number, files) = (number_of(config.under, object), &connector.handles.catalog.files);
            files.note(number);
            connector.handles.catalog.freed_space.note_open(object.addr(), number);
            if access == Shared {
                files.mpi.note(host, number, CStr::from_ptr(name), fapl);
            }
            arrange(connector, (object, number), (&config, settings), chosen_sieve_bytes)
        } else {
            connector.handles.contexts.get(&config, settings, Opening::default())
        };
        connector.handles.wrap_request(&context, req)?;
        let pointer = connector.handles.add(context, object, abi::H5I_FILE)?;
        note_new(connector, access, pointer).map(|()| pointer)
    }
}

/// A list that names the under connector. The native one does not mind being given ours.
fn for_under(config: &Config, fapl: Hid) -> Result<Option<Owned<'static>>> {
    let host = config.under.host;
    if config.under.is_native() {
        return Ok(None);
    }
    let copy = host.own((host.api.H5Pcopy)(fapl))?;
    // SAFETY: the info is null or the under connector's.
    check(unsafe { (host.api.H5Pset_vol)(copy.id(), config.under.id(), config.under_info) })?;
    Ok(Some(copy))
}

/// # Safety
/// `file` must be an open file of `native`.
unsafe fn number_of(native: Under<'_>, file: Ptr) -> FileNumber {
    let mut number = 0;
    let mut args = Op { op_type: abi::H5VL_FILE_GET_FILENO, args: &raw mut number };
    // SAFETY: the operation takes a pointer to its answer.
    unsafe { native.file_get(file, (&raw mut args).cast(), native.host.globals.default_dxpl.get(), null_mut()) };
    number
}

/// The context of a file that the native connector has just opened.
///
/// # Safety
/// `file` must be that file.
unsafe fn arrange(
    connector: &Connector,
    (file, number): (Ptr, FileNumber),
    (config, settings): (&Arc<Config>, Settings),
    sieve_bytes: Option<usize>,
) -> SharedContext {
    let dxpl = connector.host.globals.default_dxpl.get();
    // Flushing an MPI file is collective, and each rank has transitions of its own.
    // SAFETY: the caller's promise.
    let flushes = settings.flush == Flush::Transition && !unsafe { uses_mpi(config.under, file, dxpl) };

    // A file that is opened twice keeps the sieve buffer of the first time, so both handles must report that size.
    let mut unsieved = lock(&connector.unsieved);
    unsieved.retain(|(_, context)| context.strong_count() > 0);
    let first = unsieved.iter().filter(|(other, _)| *other == number).find_map(|(_, first)| first.upgrade());
    let chosen_sieve_bytes = first.map_or(sieve_bytes, |first| first.opening.chosen_sieve_bytes);
    let opening = Opening { chosen_sieve_bytes, flushed_in: flushes.then(fork::generation) };
    let context = connector.handles.contexts.get(config, settings, opening);
    if let (Some(_), SharedContext::Counted(counted)) = (chosen_sieve_bytes, &context) {
        unsieved.push((number, Arc::downgrade(counted)));
    }
    context
}

unsafe extern "C" fn get<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    // SAFETY: `args` holds what its operation takes, and goes on to the same callback of the under connector.
    unsafe {
        with_handle(H, Shared, (obj, req), &mut |connector, handle| {
            check(handle.context.under().file_get(handle.object()?, args, dxpl, req))?;
            if let (Some(abi::H5VL_FILE_GET_FAPL), Some(chosen)) =
                (operation(args), handle.context.opening.chosen_sieve_bytes)
            {
                let (api, fapl, mut actual) = (&connector.host.api, (*args.cast::<Op<Hid>>()).args, 0);
                check((api.H5Pget_sieve_buf_size)(fapl, &mut actual))?;
                check((api.H5Pset_sieve_buf_size)(fapl, if actual == 0 { chosen } else { actual }))?;
            }
            Ok(0)
        })
    }
}

unsafe extern "C" fn specific<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    // SAFETY: `args` holds what its operation takes, and goes on to the same callback of the under connector.
    unsafe {
        match operation(args) {
            Some(abi::H5VL_FILE_IS_ACCESSIBLE | abi::H5VL_FILE_DELETE) => {
                boundary(H, &mut |connector| by_name(connector, args.cast::<Op<FileByNameArgs>>().read(), dxpl))
            }
            Some(abi::H5VL_FILE_REOPEN) => with_handle(H, Exclusive, (obj, req), &mut |connector, handle| {
                check(handle.context.under().file_specific(handle.object()?, args, dxpl, req))?;
                let reopened = (*args.cast::<Op<*mut Ptr>>()).args;
                *reopened = connector.handles.add(handle.context.clone(), *reopened, abi::H5I_FILE)?;
                Ok(0)
            }),
            Some(abi::H5VL_FILE_FLUSH) => with_handle(H, Exclusive, (obj, req), &mut |connector, handle| {
                let status = handle.context.under().file_specific(handle.object()?, args, dxpl, req);
                note_flush(connector, handle, &(*args.cast::<Op<abi::FlushArgs>>()).args, (status >= 0, dxpl));
                Ok(status)
            }),
            _ => relay(H, Exclusive, obj, req, &mut |under, obj| under.file_specific(obj, args, dxpl, req)),
        }
    }
}

/// Records which space of the file is free on disk too.
///
/// # Safety
/// `args` must be those of a flush through `handle`.
unsafe fn note_flush(connector: &Connector, handle: &Handle, args: &abi::FlushArgs, (has_worked, dxpl): (bool, Hid)) {
    let (under, freed_space) = (handle.context.under(), &connector.handles.catalog.freed_space);
    if !under.is_native() {
        return;
    }
    // SAFETY: the caller's promise; `args` says what the handle is.
    unsafe {
        let file = match args.obj_type {
            abi::H5I_FILE => handle.object().ok(),
            abi::H5I_DATASET if handle.attachment.is_attached() => {
                handle.native_dataset(dxpl).map(|native| native.location().0)
            }
            _ => None,
        };
        match file.filter(|_| has_worked && (args.scope == abi::H5F_SCOPE_LOCAL || !freed_space.has_mounts())) {
            Some(file) => freed_space.note_flush(number_of(under, file), Allocation::of(under, file, dxpl)),
            None => freed_space.forget_all(),
        }
    }
}

/// The operations on a file that is not open.
///
/// # Safety
/// `args` must be as HDF5 passed them.
unsafe fn by_name(connector: &'static Connector, mut args: Op<FileByNameArgs>, dxpl: Hid) -> Result<Herr> {
    let is_query = args.op_type == abi::H5VL_FILE_IS_ACCESSIBLE;
    // We can open nothing that the native connector cannot, and a second try would only change the error.
    if is_query && connector.is_being_probed() {
        // SAFETY: the query comes with room for its answer.
        unsafe { *args.args.accessible = false };
        return Ok(0);
    }
    let _call = Call::enter(connector, if is_query { Shared } else { Exclusive })?;
    let config = connector.infos.read_fapl(args.args.fapl_id)?;
    let under_fapl = for_under(&config, args.args.fapl_id)?;
    args.args.fapl_id = under_fapl.as_ref().map_or(args.args.fapl_id, Owned::id);
    // SAFETY: these are HDF5's arguments, with a list for the under connector.
    Ok(unsafe { config.under.file_specific(null_mut(), (&raw mut args).cast(), dxpl, null_mut()) })
}

unsafe extern "C" fn optional<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    // SAFETY: `args` holds what its operation takes, and goes on to the same callback of the under connector.
    unsafe {
        if Connector::in_slot(H)
            .is_some_and(|connector| operation(args).is_some_and(|each| optional::is_ours(connector, each)))
        {
            return boundary(H, &mut |connector| optional::statistics(connector, args));
        }
        let queries =
            [abi::H5VL_NATIVE_FILE_POST_OPEN, abi::H5VL_NATIVE_FILE_GET_SIZE, abi::H5VL_NATIVE_FILE_GET_VFD_HANDLE];
        relay(H, Access::shared_for(args, &queries), obj, req, &mut |under, obj| {
            under.file_optional(obj, args, dxpl, req)
        })
    }
}

unsafe extern "C" fn close<const H: usize>(obj: Ptr, dxpl: Hid, req: Req) -> Herr {
    // SAFETY: HDF5's arguments go on to the same callback of the under connector.
    unsafe {
        relay_close(H, Exclusive, obj, req, &mut |under, obj| {
            if let Some(connector) = Connector::in_slot(H).filter(|_| under.is_native()) {
                connector.handles.catalog.freed_space.note_close(obj.addr());
            }
            under.file_close(obj, dxpl, req)
        })
    }
}
