//! The functions that C calls. Each checks its pointers as far as can be done, and hands over to safe code.
//!
//! # Safety
//!
//! The caller keeps to `assets/sstvd.h`: a pointer is null or points to what its type says, and a decoder is one that this
//! library made, has not been freed, and is in use by one thread.

use std::ffi::{CStr, c_char, c_int};
use std::{ptr, slice};

use sstvd_core::{Mode, Options, Tuning};

use super::error::{Error, MESSAGE, catch_panic, guard};
use super::handle::{Handle, Samples};
use super::records::{CEvent, CMode, MODES};

const OK: c_int = 0;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct CTuning {
    rate_hz: f64,
    frequency_hz: f64,
    center_hz: f64,
}

fn check<T>(pointer: *const T, name: &'static str) -> Result<(), Error> {
    match pointer {
        _ if pointer.is_null() => Err(Error::Null(name)),
        _ if !pointer.is_aligned() => Err(Error::Argument(format!("{name} is not aligned"))),
        _ => Ok(()),
    }
}

unsafe fn create(decoder: *mut *mut Handle, samples: impl FnOnce() -> Result<Samples, Error>) -> c_int {
    guard(|| {
        check(decoder, "decoder")?;
        // SAFETY: it is checked, and the caller's to write.
        unsafe { decoder.write(ptr::null_mut()) };
        let handle = Box::new(Handle::new(samples()?, Options::default())?);
        // SAFETY: as above.
        unsafe { decoder.write(Box::into_raw(handle)) };
        Ok(OK)
    })
}

unsafe fn with_handle(decoder: *mut Handle, body: impl FnOnce(&mut Handle) -> Result<c_int, Error>) -> c_int {
    guard(|| {
        check(decoder, "decoder")?;
        // SAFETY: it is checked, came from `create`, and is this thread's alone.
        let handle = unsafe { &mut *decoder };
        let outcome = catch_panic(|| body(handle));
        if matches!(outcome, Err(Error::Internal)) {
            handle.recover();
        }
        outcome
    })
}

unsafe fn next(decoder: *mut Handle, event: *mut *const CEvent, only_pictures: bool) -> c_int {
    let take = |handle: &mut Handle| {
        check(event, "event")?;
        let taken = handle.next(only_pictures).map_or(ptr::null(), ptr::from_ref);
        // SAFETY: it is checked, and the caller's to write.
        unsafe { event.write(taken) };
        Ok(c_int::from(!taken.is_null()))
    };
    // SAFETY: the caller's promise is passed on.
    unsafe { with_handle(decoder, take) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sstvd_create_audio(rate_hz: f64, decoder: *mut *mut Handle) -> c_int {
    // SAFETY: the caller's promise is passed on.
    unsafe { create(decoder, || Ok(Samples::Audio { rate_hz })) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sstvd_create_iq(tuning: *const CTuning, decoder: *mut *mut Handle) -> c_int {
    let samples = || {
        check(tuning, "tuning")?;
        // SAFETY: it is checked, and any bits are a valid tuning.
        let CTuning { rate_hz, frequency_hz, center_hz } = unsafe { *tuning };
        Ok(Samples::Iq(Tuning { rate_hz, frequency_hz, center_hz }))
    };
    // SAFETY: the caller's promise is passed on.
    unsafe { create(decoder, samples) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sstvd_free(decoder: *mut Handle) {
    if check(decoder, "decoder").is_ok() {
        // SAFETY: it came from `Box::into_raw` in `create`, and the caller gives it up.
        let handle = unsafe { Box::from_raw(decoder) };
        guard(|| {
            drop(handle);
            Ok(OK)
        });
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sstvd_set_mode_hint(decoder: *mut Handle, slug: *const c_char) -> c_int {
    let set = |handle: &mut Handle| {
        // SAFETY: it is not null, so it is a C string that outlives this call.
        let slug = (!slug.is_null()).then(|| unsafe { CStr::from_ptr(slug) }.to_string_lossy());
        let mode =
            slug.map(|slug| slug.parse::<&Mode>()).transpose().map_err(|error| Error::Argument(error.to_string()))?;
        handle.set(|options| options.mode = mode).map(|()| OK)
    };
    // SAFETY: the caller's promise is passed on.
    unsafe { with_handle(decoder, set) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sstvd_set_headers(decoder: *mut Handle, on: c_int) -> c_int {
    // SAFETY: the caller's promise is passed on.
    unsafe { with_handle(decoder, |handle| handle.set(|options| options.headers = on != 0).map(|()| OK)) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sstvd_feed(decoder: *mut Handle, values: *const f32, count: usize) -> c_int {
    let feed = |handle: &mut Handle| {
        if count == 0 {
            return Ok(OK);
        }
        check(values, "values")?;
        if count > isize::MAX as usize / size_of::<f32>() {
            return Err(Error::Argument(format!("{count} values are more than memory holds")));
        }
        // SAFETY: the pointer and the size are checked, and the caller has that many values there.
        handle.feed(unsafe { slice::from_raw_parts(values, count) }).map(|()| OK)
    };
    // SAFETY: the caller's promise is passed on.
    unsafe { with_handle(decoder, feed) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sstvd_finish(decoder: *mut Handle) -> c_int {
    let finish = |handle: &mut Handle| {
        handle.finish();
        Ok(OK)
    };
    // SAFETY: the caller's promise is passed on.
    unsafe { with_handle(decoder, finish) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sstvd_reset(decoder: *mut Handle) -> c_int {
    // SAFETY: the caller's promise is passed on.
    unsafe { with_handle(decoder, |handle| handle.reset().map(|()| OK)) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sstvd_next_event(decoder: *mut Handle, event: *mut *const CEvent) -> c_int {
    // SAFETY: the caller's promise is passed on.
    unsafe { next(decoder, event, false) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sstvd_next_picture(decoder: *mut Handle, event: *mut *const CEvent) -> c_int {
    // SAFETY: the caller's promise is passed on.
    unsafe { next(decoder, event, true) }
}

#[unsafe(no_mangle)]
extern "C" fn sstvd_mode_at(index: usize) -> Option<&'static CMode> {
    std::panic::catch_unwind(|| MODES.get(index)).ok().flatten()
}

#[unsafe(no_mangle)]
extern "C" fn sstvd_error_message() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}
