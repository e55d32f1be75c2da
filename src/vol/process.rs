//! What belongs to the whole process: the log, the statistics file, and the handlers for exit, fork and panic.

use std::fs::OpenOptions;
use std::io::Write;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, Once};

use super::connector::Connector;
use crate::host::{Host, Unsupported};
use crate::io::{address_space, fork, interposer, lock, pool};
use crate::settings::{Choices, ProcessSettings};
use crate::statistics::report;
use crate::transfer::cache;

static STATISTICS_FILE: Mutex<Option<PathBuf>> = Mutex::new(None);

/// Called when a program chooses the connector. Until then the plugin leaves the process alone.
pub(super) fn adopt(connector: &Connector, settings: ProcessSettings) {
    static HANDLERS: Once = Once::new();
    HANDLERS.call_once(|| {
        install_handlers();
        report::start();
    });
    connector.statistics.note_loaded();
    interposer::detect();
    connector.is_chosen.store(true, Relaxed);
    limit_cache(settings.cache_bytes);
    if let Some(path) = settings.stats {
        *lock(&STATISTICS_FILE) = Some(path);
    }
    if let Some(filter) = settings.log {
        crate::log::start(filter);
    }
}

fn limit_cache(chosen: Option<usize>) {
    static IS_CHOSEN: AtomicBool = AtomicBool::new(false);
    if let Some(bytes) = chosen {
        IS_CHOSEN.store(true, Relaxed);
        cache::set_limit(bytes);
    } else if let Some(bytes) = address_space::allowance().filter(|_| !IS_CHOSEN.load(Relaxed)) {
        cache::set_limit(cache::limit().min(bytes as usize));
    }
}

/// Says why a host goes on without the connector, if a log or a report was asked for.
pub(super) fn log_refusal(why: &Unsupported) {
    static LAST: Mutex<String> = Mutex::new(String::new());
    let why = why.to_string();
    // HDF5 asks again in every search for a plugin.
    if !LAST.try_lock().is_ok_and(|mut last| std::mem::replace(&mut *last, why.clone()) != why) {
        return;
    }
    report::note_refusal(&why);
    if let Ok((_, ProcessSettings { log: Some(filter), .. })) = Choices::default().resolve() {
        crate::log::start(filter);
        tracing::warn!("one copy of HDF5 goes on natively: {why}");
    }
}

fn install_handlers() {
    extern "C" fn at_exit() {
        if let Ok(Err(error)) = std::panic::catch_unwind(write_statistics) {
            // The user asked for this file, and there is no call left to fail.
            let _ = writeln!(std::io::stderr(), "bypass connector: cannot write the file of BYPASS_VOL_STATS: {error}");
        }
    }
    /// A thread that holds the host mutex at the fork leaves the child without HDF5. We cannot hold it ourselves, as
    /// the child could not unlock it, so threads that read or write stand back until the fork is over.
    extern "C" fn before_fork() {
        if fork::begin() && !Host::is_in_callback() {
            Connector::all().for_each(|connector| connector.host.wait_until_idle());
        }
    }
    extern "C" fn in_parent() {
        fork::end_in_parent();
    }
    extern "C" fn in_child() {
        fork::end_in_child();
        Connector::all().for_each(|connector| connector.statistics.reset_in_child());
    }

    // SAFETY: the handlers stay valid, as the plugin is never unloaded.
    unsafe {
        libc::atexit(at_exit);
        libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child));
    }
    // Our panics become HDF5 errors, and must not print. Those of a Rust program that links us in are its own affair.
    let previous = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if Host::is_in_callback() || pool::is_worker() { tracing::error!(%panic) } else { previous(panic) }
    }));
}

fn write_statistics() -> std::io::Result<()> {
    let Some(path) = STATISTICS_FILE.try_lock().ok().and_then(|path| path.clone()) else { return Ok(()) };
    let chosen = Connector::all().filter(|connector| connector.is_chosen.load(Relaxed));
    let lines: String = chosen.map(|connector| connector.statistics.to_json(connector.host.version) + "\n").collect();
    // One write, so that the lines of processes that end together do not mix.
    OpenOptions::new().create(true).append(true).open(path)?.write_all(lines.as_bytes())
}
