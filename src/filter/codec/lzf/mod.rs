//! LZF streams, which no maintained crate handles.
//!
//! A stream is a series of tokens. A control byte below 32 is followed by that many literal bytes, plus one. Any other
//! starts a match. Its top three bits are the length less two, and if they are all set, the next byte adds to that.
//! Its low five bits and the token's last byte are the distance less one.

mod compress;
mod decompress;

pub(in crate::filter) use compress::{Compressor, store};
pub(in crate::filter) use decompress::decompress;

const MAX_LITERALS: usize = 32;
/// The length field of a match that has a length byte.
const LONG: usize = 7;
const MAX_MATCH: usize = LONG + 255 + 2;
const MAX_DISTANCE: usize = 1 << 13;
