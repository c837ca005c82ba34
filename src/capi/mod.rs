//! The C library, whose contract is `assets/sstvd.h`. All that is `unsafe` is in [`exports`].

mod error;
#[allow(unsafe_code)]
mod exports;
mod handle;
mod records;
