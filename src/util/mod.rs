//! Small helpers that many modules share, and that know nothing of pictures or radio.

pub(crate) mod address;
pub(crate) mod backoff;
pub(crate) mod files;
pub(crate) mod heap;
pub(crate) mod panics;
pub(crate) mod process;
pub(crate) mod rounding;
pub(crate) mod text;
pub(crate) mod time;
pub(crate) mod tls;
