//! Which of a file's sound tracks to listen to. A phone's screen recording has its apps on one, and its microphone on another.

use sstvd_core::Options;
use sstvd_core::receiver::{Activity, ChannelPicker, Input, Receiver};

use super::compressed::Compressed;
use super::error::Error;

/// Each may have to be read to its end.
const MAX_TRACKS: usize = 8;

/// Opens the first track that has a picture, or else the one that comes nearest. `open` starts afresh on the track of a
/// number.
pub(super) fn open_best(mut open: impl FnMut(usize) -> Result<Compressed, Error>) -> Result<Compressed, Error> {
    let first = open(0);
    if first.as_ref().is_ok_and(|audio| audio.tracks() == 1) {
        return first;
    }
    let mut best = (first.ok().map(most_activity), 0);
    for track in 1..MAX_TRACKS {
        if best.0 == Some(Activity::Picture) {
            break;
        }
        let activity = open(track).ok().map(most_activity);
        if activity > best.0 {
            best = (activity, track);
        }
    }
    open(best.1)
}

/// Reads as far as the start of a picture.
fn most_activity(mut audio: Compressed) -> Activity {
    let (rate_hz, mut most) = (audio.rate_hz(), Activity::Quiet);
    let Ok(mut receiver) = Receiver::new(Input::Audio { rate_hz }, &Options::default()) else { return most };
    let mut picker = ChannelPicker::new(audio.channels(), None, rate_hz);
    while let (true, Ok(Some(frames))) = (most < Activity::Picture, audio.read()) {
        receiver.feed(picker.as_mut().map_or(frames, |picker| picker.push(frames)));
        most = most.max(receiver.meter().activity);
    }
    most
}
