//! The structures that C reads.

use std::ffi::{CString, c_char};
use std::ptr;
use std::sync::LazyLock;
use std::sync::atomic::AtomicPtr;

use sstvd_core::{Event, Mode, Start};

use super::error::c_string;

// The values of `SSTVD_EVENT_*` in the header.
const START: i32 = 1;
const ROWS: i32 = 2;
const PICTURE: i32 = 3;
const WITHDRAWN: i32 = 4;

/// An `AtomicPtr` has the layout of a pointer, and unlike one may be shared between threads.
#[repr(C)]
pub struct CMode {
    slug: AtomicPtr<c_char>,
    name: AtomicPtr<c_char>,
    width: u32,
    height: u32,
    seconds: f64,
}

pub static MODES: LazyLock<Vec<CMode>> = LazyLock::new(|| {
    let text = |text: &str| AtomicPtr::new(c_string(text).into_raw());
    let record = |mode: &Mode| CMode {
        slug: text(mode.slug()),
        name: text(mode.name()),
        width: mode.width() as u32,
        height: mode.height() as u32,
        seconds: mode.picture_seconds(),
    };
    Mode::all().iter().map(record).collect()
});

#[repr(C)]
pub struct CEvent {
    kind: i32,
    first_row: u32,
    rows: u32,
    rows_received: u32,
    mode: Option<&'static CMode>,
    rgb: *const u8,
    callsign: *const c_char,
    start_seconds: f64,
    snr_db: f64,
}

/// An event, with what it points to.
pub struct LentEvent {
    pub record: CEvent,
    _rgb: Vec<u8>,
    _callsign: Option<CString>,
}

impl LentEvent {
    /// `start` is that of the picture that the event belongs to.
    pub fn new(event: Event, start: &Start) -> Self {
        let record_of = |mode: &Mode| Mode::all().iter().position(|other| other == mode).map(|index| &MODES[index]);
        let mut record = CEvent {
            kind: START,
            first_row: 0,
            rows: 0,
            rows_received: 0,
            mode: record_of(start.mode),
            rgb: ptr::null(),
            callsign: ptr::null(),
            start_seconds: start.start_seconds,
            snr_db: 0.0,
        };
        let (rgb, callsign) = match event {
            Event::Rows(rows) => {
                (record.kind, record.first_row, record.rows) = (ROWS, rows.rows.start as u32, rows.rows.len() as u32);
                (rows.rgb, None)
            }
            Event::Picture(picture) => {
                (record.kind, record.mode, record.rows) = (PICTURE, record_of(picture.mode), picture.height() as u32);
                (record.start_seconds, record.snr_db) = (picture.start_seconds, picture.snr_db().into());
                record.rows_received = picture.rows_received() as u32;
                (picture.rgb, picture.callsign.as_deref().map(c_string))
            }
            Event::Withdrawn => {
                record.kind = WITHDRAWN;
                (Vec::new(), None)
            }
            _ => (Vec::new(), None),
        };
        record.rgb = if rgb.is_empty() { ptr::null() } else { rgb.as_ptr() };
        record.callsign = callsign.as_ref().map_or(ptr::null(), |text| text.as_ptr());
        Self { record, _rgb: rgb, _callsign: callsign }
    }
}
