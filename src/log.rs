//! The log of `BYPASS_VOL_LOG`: one line on standard error for each `tracing` event.
//!
//! The usual formatter keeps a buffer in a thread-local, and panics once that is gone. But HDF5 closes its files from
//! an exit handler, which runs later still.

#![forbid(unsafe_code)]

use std::fmt::{self, Write as _};
use std::io::Write as _;
use std::time::Instant;

use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::filter::Targets;

struct Log {
    filter: Targets,
    start: Instant,
}

/// Does nothing if there is a log already.
pub(crate) fn start(filter: Targets) {
    if !tracing::dispatcher::has_been_set() {
        // This fails only if another thread was quicker.
        let _ = tracing::subscriber::set_global_default(Log { filter, start: Instant::now() });
    }
}

impl Subscriber for Log {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && self.filter.would_enable(metadata.target(), metadata.level())
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        self.filter.iter().map(|(_, level)| level).chain(self.filter.default_level()).max()
    }

    fn event(&self, event: &Event<'_>) {
        let (about, seconds) = (event.metadata(), self.start.elapsed().as_secs_f64());
        let mut line = format!("{seconds:.6} {} {}:", about.level(), about.target());
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            let _ =
                if field.name() == "message" { write!(line, " {value:?}") } else { write!(line, " {field}={value:?}") };
        });
        let _ = std::io::stderr().write_all((line + "\n").as_bytes());
    }

    // No span is enabled, so these are never called.
    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }
    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

/// Logs how long a step took, when it is dropped.
pub(crate) struct Step(&'static str, Option<Instant>, Option<usize>);

impl Step {
    pub(crate) fn new(name: &'static str) -> Self {
        Self(name, tracing::enabled!(kind: tracing::metadata::Kind::EVENT, Level::TRACE).then(Instant::now), None)
    }

    /// For work that this many threads could share.
    pub(crate) fn in_parts(mut self, parts: usize) -> Self {
        self.2 = Some(parts);
        self
    }
}

impl Drop for Step {
    fn drop(&mut self) {
        if let Self(step, Some(start), parts) = *self {
            tracing::trace!(step, seconds = start.elapsed().as_secs_f64(), parts);
        }
    }
}
