//! The connector's info string: `under_vol=0;under_info={};nthreads=4;`.

#![forbid(unsafe_code)]

use std::fmt;

use crate::settings::{Choices, SettingError};

/// What an info string says. Every part is optional.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct InfoString {
    /// The under connector's value. Zero is the native connector.
    pub(crate) under_vol: i32,
    pub(crate) under_info: String,
    pub(crate) choices: Choices,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ParseError {
    #[error("the info string has unbalanced braces")]
    Braces,
    #[error("\"{0}\" in the info string is not of the form key=value")]
    Entry(String),
    #[error("under_vol is \"{0}\", but must be a connector's number, such as 0 for the native one")]
    UnderVol(String),
    #[error(transparent)]
    Setting(#[from] SettingError),
}

impl std::str::FromStr for InfoString {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut info = Self::default();
        for entry in entries(text)?.into_iter().map(str::trim).filter(|entry| !entry.is_empty()) {
            let (key, value) = entry.split_once('=').ok_or_else(|| ParseError::Entry(entry.into()))?;
            let value = unbraced(value.trim());
            match key.trim().to_ascii_lowercase().as_str() {
                "under_vol" => {
                    let number = value.trim().parse().ok().filter(|&number| number >= 0);
                    info.under_vol = number.ok_or_else(|| ParseError::UnderVol(value.into()))?;
                }
                "under_info" => value.clone_into(&mut info.under_info),
                _ => info.choices.set(key, value)?,
            }
        }
        Ok(info)
    }
}

impl fmt::Display for InfoString {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "under_vol={};under_info={{{}}};{}", self.under_vol, self.under_info, self.choices)
    }
}

/// Splits at each semicolon outside braces.
fn entries(text: &str) -> Result<Vec<&str>, ParseError> {
    let (mut entries, mut start, mut depth) = (Vec::new(), 0, 0_usize);
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            b'{' => depth += 1,
            b'}' => depth = depth.checked_sub(1).ok_or(ParseError::Braces)?,
            b';' if depth == 0 => {
                entries.push(&text[start..at]);
                start = at + 1;
            }
            _ => {}
        }
    }
    entries.push(&text[start..]);
    if depth == 0 { Ok(entries) } else { Err(ParseError::Braces) }
}

/// Strips one pair of braces that encloses the whole value.
fn unbraced(value: &str) -> &str {
    let inner = value.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
    inner.filter(|inner| entries(inner).is_ok()).unwrap_or(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn braces_nest_and_the_last_semicolon_is_optional() {
        let inner = "under_vol=0;under_info={};";
        for end in ["", ";", " ; "] {
            let info: InfoString = format!("under_vol=505;under_info={{{inner}}}; NThreads = 3{end}").parse().unwrap();
            assert_eq!((info.under_vol, info.under_info.as_str()), (505, inner));
            assert_eq!(info.choices.to_string(), "nthreads=3;");
        }
        assert_eq!("".parse(), Ok(InfoString::default()));
    }

    #[test]
    fn malformed_strings_name_their_fault() {
        assert_eq!("under_info={".parse::<InfoString>(), Err(ParseError::Braces));
        assert_eq!("}{".parse::<InfoString>(), Err(ParseError::Braces));
        assert_eq!("direct".parse::<InfoString>(), Err(ParseError::Entry("direct".into())));
        assert_eq!("under_vol=-1".parse::<InfoString>(), Err(ParseError::UnderVol("-1".into())));
        assert!(matches!("speed=high".parse::<InfoString>(), Err(ParseError::Setting(_))));
    }

    /// A fuzzer: whatever parses must print as a string that parses to the same.
    #[test]
    fn random_strings_fail_cleanly_or_survive_a_round_trip() {
        let words =
            ["under_vol", "under_info", "stats", "log", "cache_bytes", "nthreads", "route", "direct", "1.5", "7"];
        let marks = ["=", "=", "=", ";", ";", "{", "}", "{}", " ", "G", "é", ".", ",", "-", "99999999999999999999"];
        let rounds = std::env::var("BYPASS_VOL_FUZZ_ROUNDS").map_or(50_000, |rounds| rounds.parse().unwrap());
        let mut random = fastrand::Rng::with_seed(518);
        let mut parsed = 0;
        for _ in 0..rounds {
            let mut text = format!("{}=", random.choice(words).unwrap());
            for _ in 0..random.usize(..8) {
                let pieces: &[&str] = if random.bool() { &words } else { &marks };
                text += random.choice(pieces).unwrap();
            }
            if let Ok(info) = text.parse::<InfoString>() {
                assert_eq!(info.to_string().parse().as_ref(), Ok(&info), "{text}");
                parsed += 1;
            }
        }
        assert!(parsed > rounds / 20);
    }
}
