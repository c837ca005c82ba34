//! How a failure or a panic reaches C: as a negative code, and a message that is kept for the thread.

use std::cell::RefCell;
use std::ffi::{CString, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};

#[derive(Debug, thiserror::Error)]
pub(super) enum Error {
    #[error("{0} is null")]
    Null(&'static str),
    #[error("{0}")]
    Argument(String),
    #[error("{0}")]
    State(&'static str),
    #[error("the call failed, which is a bug in sstvd")]
    Internal,
}

thread_local!(pub(super) static MESSAGE: RefCell<CString> = RefCell::default());

/// Runs a call's body. An error or a panic becomes its code, and leaves its message.
pub(super) fn guard(body: impl FnOnce() -> Result<c_int, Error>) -> c_int {
    catch_panic(body).unwrap_or_else(|error| {
        // The message is already gone if the thread is ending.
        let _ = MESSAGE.try_with(|message| message.replace(c_string(&error.to_string())));
        // The values of `SSTVD_ERROR_*` in the header.
        match error {
            Error::Null(_) => -1,
            Error::Argument(_) => -2,
            Error::State(_) => -3,
            Error::Internal => -4,
        }
    })
}

pub(super) fn catch_panic(body: impl FnOnce() -> Result<c_int, Error>) -> Result<c_int, Error> {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or(Err(Error::Internal))
}

pub(super) fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_code_and_a_message() {
        assert_eq!(guard(|| panic!("on purpose")), -4);
        assert!(MESSAGE.with_borrow(|message| message.to_str().unwrap().contains("a bug in sstvd")));
    }
}
