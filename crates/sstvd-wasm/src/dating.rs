//! When a recording began, by the rules of `sstvd decode`.

use jiff::Timestamp;
use jiff::civil::DateTime;
use js_sys::{Date, Function, Uint8Array};
use serde::Serialize;
use sstvd_dating::{Clues, Known, ReadAt};
use wasm_bindgen::prelude::*;

#[derive(Serialize)]
struct Start {
    ms: f64,
    known: &'static str,
}

/// A function that gives a file's bytes from one offset to another, or as many of them as there are.
struct Slicer(Function);

impl ReadAt for Slicer {
    fn read_at(&self, at: u64, bytes: &mut [u8]) -> Option<()> {
        let (start, end) = (at as f64, at as f64 + bytes.len() as f64);
        let slice: Uint8Array = self.0.call2(&JsValue::NULL, &start.into(), &end.into()).ok()?.dyn_into().ok()?;
        (slice.length() as usize == bytes.len()).then(|| slice.copy_to(bytes))
    }
}

/// `by_modification_ms` is when the file was last written, less the recording's length.
#[wasm_bindgen(js_name = startOf)]
pub fn start_of(name: &str, slice: Function, by_modification_ms: f64) -> Result<JsValue, JsError> {
    let clues = Clues {
        named: sstvd_dating::named_time(name),
        created: sstvd_dating::created(&Slicer(slice)),
        by_modification: timestamp(by_modification_ms),
    };
    let start = clues.start(from_local).ok_or_else(|| JsError::new("the file has no date"))?;
    let known = match start.known {
        Known::Time => "time",
        Known::Day => "day",
        Known::Nothing => "nothing",
    };
    Ok(serde_wasm_bindgen::to_value(&Start { ms: start.time.as_millisecond() as f64, known })?)
}

/// JavaScript takes a time with no offset to be local.
fn from_local(time: DateTime) -> Option<Timestamp> {
    timestamp(Date::parse(&time.to_string()))
}

fn timestamp(ms: f64) -> Option<Timestamp> {
    ms.is_finite().then(|| Timestamp::from_millisecond(ms as i64).ok())?
}
