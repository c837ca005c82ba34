//! MP3, FLAC, Ogg, WebM, AIFF, MP4 and ADPCM, through Symphonia.

use std::cell::Cell;
use std::io::ErrorKind;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use symphonia::core::errors::Error as SymphoniaError;
use symphonia::core::formats::probe::Hint;
use symphonia::core::formats::{FormatReader, Track, TrackType};
use symphonia::core::io::{MediaSource, MediaSourceStream};
use symphonia::core::units::TimeBase;

use super::codec::Codec;
use super::error::Error;

/// After this many bad packets in a row, the rest of the file is given up.
const MAX_FAULTS_IN_A_ROW: usize = 2000;
/// A smaller step in the packets' times, with no packet lost, is a phone's jitter.
const MIN_GAP_SECONDS: f64 = 0.05;
/// A longer step is taken for a damaged timestamp. This also limits how far the inserted silence can exceed the decoded
/// audio.
const MAX_GAP_SECONDS: f64 = 20.0;
/// Inserted silence is handed out in blocks of this size, to bound the memory.
const SILENCE_FRAMES: usize = 4096;
/// If more packets in a row have another rate or number of channels, the file really does change.
const MAX_ODD_LAYOUTS_IN_A_ROW: usize = 20;

pub(super) struct Compressed {
    container: Box<dyn FormatReader>,
    track: AudioTrack,
    /// The rate and the number of channels, as the first packet had them.
    layout: Option<(u32, usize)>,
    /// A packet's samples, if they are yet to be handed out.
    decoded: Vec<f32>,
    block: Vec<f32>,
    /// When the last good packet ended, by the container's times.
    end_seconds: Option<f64>,
    good_seconds: f64,
    damaged_seconds: f64,
    /// Silence that stands for lost packets, so that the rows after them stay in place.
    silent_frames_due: usize,
}

struct AudioTrack {
    /// Its place among [`audio_tracks`].
    number: usize,
    id: u32,
    codec: Codec,
    time_base: Option<TimeBase>,
    frames: Option<u64>,
}

impl Compressed {
    /// Decodes as far as the first samples, which tell the rate more surely than the container does. Track 0 is the
    /// file's default.
    pub fn open(source: Box<dyn MediaSource>, track: usize) -> Result<Self, Error> {
        catch_panic(|| {
            let stream = MediaSourceStream::new(source, Default::default());
            let probe = symphonia::default::get_probe();
            let container = probe.probe(&Hint::new(), stream, Default::default(), Default::default())?;
            let mut audio = Self {
                track: AudioTrack::of(&*container, track)?,
                container,
                layout: None,
                decoded: Vec::new(),
                block: Vec::new(),
                end_seconds: None,
                good_seconds: 0.0,
                damaged_seconds: 0.0,
                silent_frames_due: 0,
            };
            audio.decode()?;
            audio.layout.map(|_| audio).ok_or_else(|| Error::Undecodable("it holds no samples".to_owned()))
        })
    }

    pub fn tracks(&self) -> usize {
        audio_tracks(&*self.container).len()
    }

    pub fn rate_hz(&self) -> f64 {
        self.layout.unwrap_or_default().0.into()
    }

    pub fn channels(&self) -> usize {
        self.layout.unwrap_or_default().1
    }

    pub fn seconds(&self) -> Option<f64> {
        self.track.frames.map(|frames| frames as f64 / self.rate_hz())
    }

    pub fn damaged_seconds(&self) -> f64 {
        self.damaged_seconds
    }

    pub fn read(&mut self) -> Result<Option<&[f32]>, Error> {
        if self.decoded.is_empty() {
            catch_panic(|| self.decode())?;
        }
        self.block.clear();
        if self.silent_frames_due > 0 {
            let frames = self.silent_frames_due.min(SILENCE_FRAMES);
            self.silent_frames_due -= frames;
            self.block.resize(frames * self.channels(), 0.0);
        } else {
            std::mem::swap(&mut self.block, &mut self.decoded);
        }
        Ok((!self.block.is_empty()).then_some(&self.block))
    }

    /// Fills `decoded` from the next good packet, or leaves it empty at the end.
    fn decode(&mut self) -> Result<(), Error> {
        let mut faults = 0;
        while self.decoded.is_empty() {
            match self.decode_packet() {
                Ok(Some(packet)) if self.decoded.is_empty() || packet.layout.0 == 0 => self.decoded.clear(),
                Ok(Some(packet)) if *self.layout.get_or_insert(packet.layout) == packet.layout => {
                    self.fill_gap_before(&packet, faults > 0);
                }
                // A damaged header can claim another layout for one packet.
                Ok(Some(_)) if faults < MAX_ODD_LAYOUTS_IN_A_ROW => {
                    self.decoded.clear();
                    faults += 1;
                }
                Ok(Some(_)) => return Err(Error::Changes),
                Ok(None) => break,
                Err(SymphoniaError::IoError(error)) if error.kind() == ErrorKind::UnexpectedEof => break,
                Err(SymphoniaError::IoError(error)) if error.raw_os_error().is_some() => return Err(error.into()),
                // Ogg files can be chained.
                Err(SymphoniaError::ResetRequired) => {
                    (self.track, self.end_seconds) = (AudioTrack::of(&*self.container, self.track.number)?, None)
                }
                Err(_) if faults < MAX_FAULTS_IN_A_ROW => faults += 1,
                Err(fault) => return Err(fault.into()),
            }
        }
        Ok(())
    }

    fn decode_packet(&mut self) -> Result<Option<PacketInfo>, SymphoniaError> {
        let packet = loop {
            match self.container.next_packet()? {
                Some(packet) if packet.track_id == self.track.id => break packet,
                Some(_) => {}
                None => return Ok(None),
            }
        };
        let layout = self.track.codec.decode(&packet, &mut self.decoded)?;
        let start = self.track.time_base.and_then(|time_base| time_base.calc_time(packet.pts));
        Ok(Some(PacketInfo { start_seconds: start.map(|time| time.as_secs_f64()), layout }))
    }

    /// If the packet's time shows that audio was lost before it, schedules that much silence.
    fn fill_gap_before(&mut self, packet: &PacketInfo, after_faults: bool) {
        let seconds = (self.decoded.len() / self.channels()) as f64 / self.rate_hz();
        let gap_seconds = packet.start_seconds.zip(self.end_seconds).map_or(0.0, |(start, end)| start - end);
        let least = if after_faults { 0.0 } else { MIN_GAP_SECONDS };
        let most = MAX_GAP_SECONDS.min(MAX_GAP_SECONDS + self.good_seconds - self.damaged_seconds);
        if (least..most).contains(&gap_seconds) {
            self.silent_frames_due = (gap_seconds * self.rate_hz()).round() as usize;
            self.damaged_seconds += gap_seconds;
        }
        self.good_seconds += seconds;
        self.end_seconds = packet.start_seconds.map(|start| start + seconds);
    }
}

struct PacketInfo {
    start_seconds: Option<f64>,
    layout: (u32, usize),
}

impl AudioTrack {
    fn of(container: &dyn FormatReader, number: usize) -> Result<Self, Error> {
        let (track, parameters) = audio_tracks(container)
            .into_iter()
            .nth(number)
            .and_then(|track| Some((track, track.codec_params.as_ref()?.audio()?)))
            .ok_or_else(|| Error::Undecodable("it has no sound track".to_owned()))?;
        Ok(Self {
            number,
            id: track.id,
            codec: Codec::new(parameters)?,
            time_base: track.time_base,
            frames: track.num_frames,
        })
    }
}

/// The default one is first.
fn audio_tracks(container: &dyn FormatReader) -> Vec<&Track> {
    let default = container.default_track(TrackType::Audio).map(|track| track.id);
    let is_audio = |track: &&Track| track.codec_params.as_ref().is_some_and(|parameters| parameters.audio().is_some());
    let mut tracks: Vec<&Track> = container.tracks().iter().filter(is_audio).collect();
    tracks.sort_by_key(|track| Some(track.id) != default);
    tracks
}

impl From<SymphoniaError> for Error {
    fn from(fault: SymphoniaError) -> Self {
        Self::Undecodable(fault.to_string())
    }
}

/// Symphonia can panic on a damaged file, which must cost neither the picture in progress nor the other files. Nor
/// should it look like a crash, so its report goes to the debug log.
fn catch_panic<T>(decode: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    thread_local!(static DECODING: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(
            move |report| if DECODING.get() { tracing::debug!("{report}") } else { usual(report) },
        ));
    });
    DECODING.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    DECODING.set(false);
    outcome.unwrap_or_else(|_| Err(Error::Undecodable("it is damaged".to_owned())))
}
