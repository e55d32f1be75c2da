//! The settings: their names, how their values are spelt, and their defaults.

#![forbid(unsafe_code)]

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use tracing_subscriber::filter::Targets;

use crate::io::usable_cpus;

const PREFIX: &str = "BYPASS_VOL_";
const MOST_THREADS: u64 = 1024;

/// Which transfers go direct.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    Auto,
    Direct,
    Native,
}

/// How the bytes are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IoMode {
    Auto,
    Uring,
    Pread,
}

/// When HDF5 is made to write out what it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flush {
    /// When it would without us.
    Native,
    /// Also whenever the connector's lock goes from exclusive to shared.
    Transition,
}

/// What holds for one file handle, and for everything opened through it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Settings {
    pub(crate) nthreads: usize,
    pub(crate) no_tpool: bool,
    /// The most elements in one piece of I/O.
    pub(crate) max_nelmts: u64,
    /// The most pieces in one batch.
    pub(crate) nsteps: usize,
    pub(crate) route: Route,
    pub(crate) io: IoMode,
    pub(crate) flush: Flush,
    pub(crate) read_ahead: bool,
    pub(crate) check: bool,
}

/// What holds for the whole process, where it is set.
#[derive(Debug, Default)]
pub(crate) struct ProcessSettings {
    pub(crate) cache_bytes: Option<usize>,
    pub(crate) log: Option<Targets>,
    pub(crate) stats: Option<PathBuf>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            nthreads: usable_cpus(),
            no_tpool: false,
            max_nelmts: u64::MAX,
            nsteps: usize::MAX,
            route: Route::Auto,
            io: IoMode::Auto,
            flush: Flush::Native,
            read_ahead: true,
            check: false,
        }
    }
}

impl Settings {
    /// How many threads work on one request, the caller included.
    pub(crate) fn threads(&self) -> usize {
        if self.no_tpool { 1 } else { self.nthreads }
    }
}

/// A setting that cannot be used.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum SettingError {
    #[error("{PREFIX}{name} is \"{value}\", but must be {expected}")]
    Value { name: &'static str, value: String, expected: &'static str },
    #[error("there is no setting \"{0}\"; the settings are {names}", names = NAMES.join(", ").to_lowercase())]
    Name(String),
}

const NAMES: [&str; 12] = [
    "NTHREADS",
    "NO_TPOOL",
    "MAX_NELMTS",
    "NSTEPS",
    "ROUTE",
    "IO",
    "FLUSH",
    "READ_AHEAD",
    "CACHE_BYTES",
    "CHECK",
    "LOG",
    "STATS",
];

/// Settings as text, each known to be valid.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Choices(BTreeMap<&'static str, String>);

impl Choices {
    /// Records one setting. The name may come in any case, with or without the prefix of the variables.
    pub(crate) fn set(&mut self, name: &str, value: &str) -> Result<(), SettingError> {
        let upper = name.trim().to_ascii_uppercase();
        let bare = upper.strip_prefix(PREFIX).unwrap_or(&upper);
        let name = NAMES.into_iter().find(|&known| known == bare).ok_or_else(|| SettingError::Name(name.into()))?;
        let value = value.trim();
        apply(name, value, &mut Settings::default(), &mut ProcessSettings::default())?;
        self.0.insert(name, value.into());
        Ok(())
    }

    /// These choices over the environment's, over the defaults.
    pub(crate) fn resolve(&self) -> Result<(Settings, ProcessSettings), SettingError> {
        self.resolve_over(|name| Some(std::env::var_os(format!("{PREFIX}{name}"))?.to_string_lossy().into_owned()))
    }

    fn resolve_over(
        &self,
        environment: impl Fn(&str) -> Option<String>,
    ) -> Result<(Settings, ProcessSettings), SettingError> {
        let (mut settings, mut process) = Default::default();
        for name in NAMES {
            if let Some(value) = self.0.get(name).cloned().or_else(|| environment(name)) {
                apply(name, value.trim(), &mut settings, &mut process)?;
            }
        }
        Ok((settings, process))
    }
}

/// In the form of an info string.
impl fmt::Display for Choices {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(name, value)| {
            let name = name.to_ascii_lowercase();
            if value.contains([';', '{']) { write!(out, "{name}={{{value}}};") } else { write!(out, "{name}={value};") }
        })
    }
}

/// An empty value leaves the default, as shells make that easier than unsetting a variable.
fn apply(
    name: &'static str,
    value: &str,
    settings: &mut Settings,
    process: &mut ProcessSettings,
) -> Result<(), SettingError> {
    const SWITCH: &str = "true or false (or 1, yes, on; 0, no, off)";
    const COUNT: &str = "a whole number above 0";
    if value.is_empty() {
        return Ok(());
    }
    let bad = |expected| SettingError::Value { name, value: value.into(), expected };
    let word = value.to_ascii_lowercase();
    let count = || quantity(&word).filter(|&count| count > 0);
    match name {
        "NTHREADS" if word == "auto" => {}
        "NTHREADS" => {
            let threads = word.parse().ok().filter(|threads| (1..=MOST_THREADS).contains(threads));
            settings.nthreads = threads.ok_or_else(|| bad("a number from 1 to 1024, or auto"))? as usize;
        }
        "NO_TPOOL" => settings.no_tpool = switch(&word).ok_or_else(|| bad(SWITCH))?,
        "READ_AHEAD" => settings.read_ahead = switch(&word).ok_or_else(|| bad(SWITCH))?,
        "CHECK" => settings.check = switch(&word).ok_or_else(|| bad(SWITCH))?,
        "MAX_NELMTS" => settings.max_nelmts = count().ok_or_else(|| bad(COUNT))?,
        "NSTEPS" => settings.nsteps = count().ok_or_else(|| bad(COUNT))? as usize,
        "ROUTE" => {
            settings.route = match word.as_str() {
                "auto" => Route::Auto,
                "direct" => Route::Direct,
                "native" => Route::Native,
                _ => return Err(bad("auto, direct or native")),
            }
        }
        "IO" => {
            settings.io = match word.as_str() {
                "auto" => IoMode::Auto,
                "uring" | "io_uring" => IoMode::Uring,
                "pread" => IoMode::Pread,
                _ => return Err(bad("auto, uring or pread")),
            }
        }
        "FLUSH" => {
            settings.flush = match word.as_str() {
                "native" => Flush::Native,
                "transition" => Flush::Transition,
                _ => return Err(bad("native or transition")),
            }
        }
        "CACHE_BYTES" => {
            let bytes = quantity(&word).ok_or_else(|| bad("a number of bytes, such as 0, 1048576, 512M or 1.5GiB"))?;
            process.cache_bytes = Some(bytes as usize);
        }
        "LOG" => {
            let filter = value.split(',').map(str::trim).collect::<Vec<_>>().join(",");
            process.log = Some(filter.parse().map_err(|_| bad("a filter such as debug or h5bypass_vol=trace"))?);
        }
        "STATS" => process.stats = Some(std::path::absolute(value).map_err(|_| bad("the name of a file"))?),
        _ => return Err(SettingError::Name(name.into())),
    }
    Ok(())
}

fn switch(word: &str) -> Option<bool> {
    match word {
        "true" | "1" | "yes" | "y" | "on" => Some(true),
        "false" | "0" | "no" | "n" | "off" => Some(false),
        _ => None,
    }
}

/// A number with an optional unit. `k`, `kb` and `kib` all mean 1024.
fn quantity(word: &str) -> Option<u64> {
    let digits = word.find(|c: char| !c.is_ascii_digit() && c != '.' && c != '_').unwrap_or(word.len());
    let (number, unit) = (word[..digits].replace('_', ""), word[digits..].trim_start());
    let shift = match unit {
        "" | "b" => 0,
        "k" | "kb" | "kib" => 10,
        "m" | "mb" | "mib" => 20,
        "g" | "gb" | "gib" => 30,
        "t" | "tb" | "tib" => 40,
        _ => return None,
    };
    let (whole, fraction) = number.split_once('.').filter(|_| shift > 0).unwrap_or((&number, ""));
    let scaled = u128::from(format!("{whole}{fraction}").parse::<u64>().ok()?) << shift;
    (scaled / 10_u128.checked_pow(fraction.len() as u32)?).try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(name: &str, value: &str) -> Result<(Settings, ProcessSettings), SettingError> {
        let mut choices = Choices::default();
        choices.set(name, value)?;
        choices.resolve_over(|_| None)
    }

    #[test]
    fn values_are_read_as_people_type_them() {
        for yes in ["true", " TRUE ", "1", "Yes", "on"] {
            assert!(with("no_tpool", yes).unwrap().0.no_tpool);
        }
        assert!(!with("BYPASS_VOL_CHECK", "Off").unwrap().0.check);
        assert_eq!(with(" Route ", " Direct\t").unwrap().0.route, Route::Direct);
        for (text, bytes) in
            [("0", 0), ("512M", 512 << 20), ("512 mb", 512 << 20), ("1.5GiB", 3 << 29), ("4_096", 4096)]
        {
            assert_eq!(with("cache_bytes", text).unwrap().1.cache_bytes, Some(bytes), "{text}");
        }
        assert_eq!(with("nthreads", "").unwrap().0, Settings::default());
    }

    #[test]
    fn bad_value_names_the_setting() {
        let bad = [("nthreads", "0"), ("nthreads", "-1"), ("io", "fast"), ("cache_bytes", "1.5"), ("cache_bytes", "M")];
        for (name, value) in bad.into_iter().chain([
            ("flush", "always"),
            ("cache_bytes", "99999999999T"),
            ("log", "a=loud"),
            ("check", "2"),
        ]) {
            let message = with(name, value).unwrap_err().to_string();
            assert!(message.contains(&name.to_uppercase()) && message.contains(value), "{message}");
        }
        assert!(with("threads", "2").unwrap_err().to_string().contains("nthreads"));
    }

    #[test]
    fn choices_win_over_the_environment() {
        let mut choices = Choices::default();
        choices.set("route", "native").unwrap();
        let environment = |name: &str| match name {
            "ROUTE" => Some("nonsense".into()),
            "NTHREADS" => Some("7".into()),
            _ => None,
        };
        let (settings, _) = choices.resolve_over(environment).unwrap();
        assert_eq!((settings.route, settings.nthreads), (Route::Native, 7));
    }
}
