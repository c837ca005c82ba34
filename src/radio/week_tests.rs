//! A week of ten cubesats and an ISS event, on a fast clock.
//!
//! The sky log, the scan list, the scanner and the naming of senders are the station's own. The receiver is a model: it hears
//! whatever is on the air inside its search, and takes the real one's time to know tones and to confirm a picture.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use sstvd_core::receiver::Activity;

use super::tuning::Tuning;
use crate::orbit::testing::{at, doppler_hz, satellite, settings, with_cubesats};
use crate::orbit::{ElementSource, ElementSupply, Settings, Spacecraft, passes};
use crate::passes::{HeardPicture, SkyLog, Up};
use crate::util::time::later;

const MAIN_HZ: [f64; 2] = [145.8e6, 437.55e6];
const PICTURE_SECONDS: f64 = 37.0;
/// A retune takes one block.
const BLOCK_SECONDS: f64 = 0.136;
/// How long the receiver takes to know tones, and then a picture.
const TONES_SECONDS: f64 = 0.9;
const CONFIRMING_SECONDS: f64 = 2.5;
/// The receiver searches this share of the frequency to each side.
const SEARCH_SHARE: f64 = 124e-6;
/// The station is run from this long before each picture, and not while nothing is sent.
const LEAD_SECONDS: f64 = 5.0;

struct Sent {
    sender: usize,
    /// Since the start of the week.
    seconds: Range<f64>,
    /// What the radio takes its carrier for, at the start and the end.
    carrier_hz: [f64; 2],
}

struct Week {
    start: Timestamp,
    settings: Settings,
    /// In the order of their starts.
    sent: Vec<Sent>,
}

impl Week {
    /// The ISS sends on 70 cm every 156 s of each pass. A cubesat sends every 90 s in one pass of three.
    fn draw(seed: u64, crystal_error_ppm: f64) -> Self {
        let (mut random, start) = (fastrand::Rng::with_seed(seed), at("2019-12-09T17:00:00Z"));
        let others = [Spacecraft::built_in(), vec![Spacecraft::numbered(100_470, vec![435.175e6])]].concat();
        let text = with_cubesats(others.iter().map(|sender| sender.catalog_number), &mut random);
        let main = Spacecraft { frequencies_hz: MAIN_HZ.to_vec(), ..settings().main };
        let settings = Settings { main, others, elements: ElementSource::Given(text.clone()), ..settings() };
        let (week, mut sent) = (start..start + SignedDuration::from_hours(7 * 24 - 1), Vec::new());
        for (index, sender) in settings.senders().enumerate() {
            let (orbit, frequency_hz) =
                (satellite(&text, sender.catalog_number), sender.frequencies_hz[usize::from(index == 0)]);
            let heard_hz = |seconds: f64| {
                frequency_hz * (1.0 - crystal_error_ppm * 1e-6)
                    + doppler_hz(&orbit, later(start, seconds), frequency_hz)
            };
            for pass in passes(&orbit, sender, &settings, week.clone()) {
                let (period_seconds, is_sending) = if index == 0 { (156.0, true) } else { (90.0, random.u8(..3) == 0) };
                let [rise, set] = [pass.rise, pass.set].map(|time| time.duration_since(start).as_secs_f64());
                let firsts =
                    std::iter::successors(Some(rise + period_seconds * random.f64()), |it| Some(it + period_seconds));
                for first in firsts.take_while(|first| is_sending && first + PICTURE_SECONDS < set) {
                    let seconds = first..first + PICTURE_SECONDS;
                    sent.push(Sent { sender: index, carrier_hz: [seconds.start, seconds.end].map(heard_hz), seconds });
                }
            }
        }
        sent.retain(|it| it.seconds.start > LEAD_SECONDS);
        sent.sort_by(|a, b| a.seconds.start.total_cmp(&b.seconds.start));
        Self { start, settings, sent }
    }

    /// For each picture that was sent, the seconds of it that were received, and the sender that it was given.
    fn receive(&self, follows_others: bool) -> Vec<(f64, Option<String>)> {
        let (mut sky, mut up) = (follows_others.then(|| self.sky_log()), Up::Main);
        let others = if follows_others { self.settings.others.clone() } else { Vec::new() };
        let mut tuning = Tuning::new(&MAIN_HZ, others, Vec::new()).unwrap();
        let mut received = vec![(0.0, None); self.sent.len()];
        let (mut seconds, mut advanced_seconds, mut first_unfinished) = (0.0_f64, 0.0, 0);
        // The picture that is being heard, and since when.
        let mut heard: Option<(usize, f64)> = None;
        while let Some(next) = self.sent.get(first_unfinished) {
            seconds = (seconds + BLOCK_SECONDS).max(next.seconds.start - LEAD_SECONDS);
            if let Some(sky) = sky.as_ref().filter(|_| seconds >= advanced_seconds + 1.0) {
                up = sky.up(later(self.start, seconds));
                advanced_seconds = seconds;
            }
            let tuned_hz = tuning.frequency_hz();
            let is_audible = |index: &usize| {
                let sent = &self.sent[*index];
                sent.seconds.contains(&seconds) && (sent.carrier_hz[0] - tuned_hz).abs() < SEARCH_SHARE * tuned_hz
            };
            let begun =
                (first_unfinished..self.sent.len()).take_while(|&index| self.sent[index].seconds.start <= seconds);
            let before = heard;
            heard = heard
                .filter(|(index, _)| is_audible(index))
                .or_else(|| Some((begun.clone().find(is_audible)?, seconds)));
            let activity = match heard.map(|(_, since)| seconds - since) {
                None => Activity::Quiet,
                Some(..TONES_SECONDS) => Activity::Carrier,
                Some(..CONFIRMING_SECONDS) => Activity::Tones,
                Some(_) => Activity::Picture,
            };
            if tuning.advance(BLOCK_SECONDS, activity, up).is_some() {
                (heard, seconds) = (None, seconds + BLOCK_SECONDS);
            }
            if let Some((index, since)) =
                before.filter(|&(_, since)| heard != before && seconds - since >= CONFIRMING_SECONDS)
            {
                let name = sky.as_mut().and_then(|sky| self.name(sky, index, since..seconds, tuned_hz));
                received[index] = (received[index].0 + seconds - since, name);
            }
            first_unfinished += usize::from(seconds > next.seconds.end + 2.0 * BLOCK_SECONDS);
        }
        received
    }

    fn sky_log(&self) -> SkyLog {
        let mut sky = SkyLog::new(&self.settings, false, false);
        for (index, sender) in self.settings.senders().enumerate() {
            let mut supply = ElementSupply::default();
            supply.refresh(sender, &self.settings, self.start);
            sky.take_elements(index, supply);
        }
        sky
    }

    fn name(&self, sky: &mut SkyLog, index: usize, seconds: Range<f64>, tuned_hz: f64) -> Option<String> {
        let Sent { seconds: whole, carrier_hz: [first_hz, last_hz], .. } = &self.sent[index];
        let offset_hz =
            |at: f64| (first_hz + (last_hz - first_hz) * (at - whole.start) / PICTURE_SECONDS - tuned_hz) as f32;
        let picture = HeardPicture {
            during: later(self.start, seconds.start)..later(self.start, seconds.end),
            frequency_hz: Some(tuned_hz as u64),
            offsets_hz: Some([seconds.start, seconds.end].map(offset_hz)),
        };
        sky.attribute(&picture).satellite
    }
}

#[test]
fn in_a_week_no_iss_picture_is_lost_to_the_cubesats_and_none_gets_the_wrong_sender() {
    // With the second crystal, the searches for the ISS and for UmKA-1 overlap.
    for (seed, crystal_error_ppm) in [(1, 10.0), (2, -85.0)] {
        let week = Week::draw(seed, crystal_error_ppm);
        let names: Vec<&str> = week.settings.senders().map(|sender| sender.name.as_str()).collect();
        // For the ISS and for the cubesats: sent, received at least in half, and named.
        let mut counts = [[0; 3]; 2];
        for ((sent, (seconds, name)), (alone_seconds, _)) in
            week.sent.iter().zip(week.receive(true)).zip(week.receive(false))
        {
            assert!(name.as_deref().is_none_or(|name| name == names[sent.sender]), "{name:?} at {:?}", sent.seconds);
            // Where in the round the radio happens to be decides up to two seconds.
            assert!(
                sent.sender > 0 || seconds >= alone_seconds - 2.0,
                "{seconds} s of {alone_seconds} at {:?}",
                sent.seconds
            );
            let is_received = seconds >= PICTURE_SECONDS / 2.0;
            for (count, is_so) in
                counts[sent.sender.min(1)].iter_mut().zip([true, is_received, is_received && name.is_some()])
            {
                *count += u32::from(is_so);
            }
        }
        println!(
            "crystal {crystal_error_ppm} ppm: sent, received and named of the ISS and of the cubesats: {counts:?}"
        );
        assert!(
            counts
                .iter()
                .all(|&[sent, received, named]| sent > 100 && 3 * received > 2 * sent && 10 * named > 9 * received)
        );
    }
}
