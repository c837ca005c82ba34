//! The fuzzer's way into a rotator's replies.

use std::io::Cursor;

use super::link::Link;
use super::path::Path;
use super::rotator::{read_position, read_range};
use crate::orbit::Direction;

/// Reads a range and then a position, and plans a pass from them. Returns whether they were accepted.
pub(crate) fn steer_by(replies: &[u8]) -> bool {
    let mut link = Link::over(tokio::io::join(Cursor::new(replies.to_vec()), tokio::io::sink()));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().expect("it needs no thread");
    let (range, position) = runtime.block_on(async { (read_range(&mut link).await, read_position(&mut link).await) });
    let (Ok(range), Ok(position)) = (range, position) else { return false };
    let track = [(300.0, 0.0), (10.0, 80.0), (120.0, 0.0)];
    let track = track.map(|(azimuth_deg, elevation_deg)| Direction { azimuth_deg, elevation_deg });
    let mut path = Path::plan(&track, 300.0, range, position, None);
    let mut moves = (0..track.len()).filter_map(|point| path.next_move(point));
    assert!(moves.all(|it| (it.azimuth_deg + it.elevation_deg).is_finite()), "a move to nowhere");
    true
}
