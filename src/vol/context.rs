//! What holds for one opening of a file, and for every object reached from it.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use super::config::Config;
use crate::host::Under;
use crate::io::fork;
use crate::settings::Settings;

/// How many bits a context's tag takes in a handle.
pub(super) const TAG_BITS: u32 = 6;

/// What was arranged when the file was opened.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Opening {
    /// The size of sieve buffer that the program chose, if the file has none because of us.
    pub(super) chosen_sieve_bytes: Option<usize>,
    /// The process, by its fork generation, whose changes to the file are flushed on the lock's transition.
    pub(super) flushed_in: Option<u32>,
}

pub(super) struct Context {
    pub(super) config: Arc<Config>,
    pub(super) settings: Settings,
    pub(super) opening: Opening,
    /// One more than its place among the lasting contexts, or zero.
    pub(super) tag: usize,
    /// Whether the native connector is beneath, and relaying to it has nothing to check or to record.
    pub(super) is_plain: bool,
}

impl Context {
    #[inline]
    pub(super) fn under(&self) -> Under<'static> {
        self.config.under
    }

    #[inline]
    pub(super) fn flushes_on_transition(&self) -> bool {
        self.opening.flushed_in.is_some_and(|generation| generation == fork::generation())
    }
}

/// A lasting context needs no count of its users, which would cost each handle two atomic changes.
#[derive(Clone)]
pub(super) enum SharedContext {
    Lasting(&'static Context),
    Counted(Arc<Context>),
}

impl std::ops::Deref for SharedContext {
    type Target = Context;

    #[inline]
    fn deref(&self) -> &Context {
        match self {
            Self::Lasting(context) => context,
            Self::Counted(context) => context,
        }
    }
}

/// Makes the contexts of one host.
///
/// HDF5 asks for an object's context before every call, and hardly ever uses it. A program has few distinct ones, so
/// they are kept for good where that holds nothing open, and each handle names its own by a tag.
pub(super) struct Contexts {
    lasting: [OnceLock<SharedContext>; (1 << TAG_BITS) - 1],
    /// Set once any file asks for checks, so that closing costs nothing extra until then.
    any_checks: AtomicBool,
}

impl Contexts {
    pub(super) fn new() -> Self {
        Self { lasting: [const { OnceLock::new() }; (1 << TAG_BITS) - 1], any_checks: cfg!(debug_assertions).into() }
    }

    pub(super) fn get(&self, config: &Arc<Config>, settings: Settings, opening: Opening) -> SharedContext {
        self.any_checks.fetch_or(settings.check, Relaxed);
        let is_plain =
            config.under.is_native() && !settings.check && !cfg!(debug_assertions) && opening.flushed_in.is_none();
        let make = |tag| Context { config: Arc::clone(config), settings, opening, tag, is_plain };
        let candidates =
            (1..).zip(&self.lasting).take_while(|_| config.under.is_native() && opening.chosen_sieve_bytes.is_none());
        let lasting = candidates
            .map(|(tag, place)| place.get_or_init(|| SharedContext::Lasting(Box::leak(Box::new(make(tag))))))
            .find(|known| (known.settings, known.opening) == (settings, opening));
        lasting.cloned().unwrap_or_else(|| SharedContext::Counted(Arc::new(make(0))))
    }

    pub(super) fn tagged(&self, tag: usize) -> Option<&SharedContext> {
        self.lasting.get(tag.checked_sub(1)?)?.get()
    }

    pub(super) fn any_checks(&self) -> bool {
        self.any_checks.load(Relaxed)
    }
}
