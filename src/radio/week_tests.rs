//! A week of an ISS event beside ten cubesats or two channels, on a fast clock.
//!
//! The sky log, the scan list, the scanner and the naming of senders are the station's own. The receiver is a model: it hears
//! whatever is on the air inside its search, and takes the real one's time to know tones and to confirm a picture.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use sstvd_core::Modulation;
use sstvd_core::receiver::Activity;

use super::channel::{Channel, Port};
use super::tuning::Tuning;
use crate::archive::testing::{archive, flat};
use crate::archive::{Circumstances, Encoded, Sender, store};
use crate::best_of::Event;
use crate::orbit::testing::{at, doppler_hz, satellite, settings, with_cubesats};
use crate::orbit::{ElementSource, ElementSupply, Settings, Spacecraft, passes};
use crate::outputs::export::Award;
use crate::passes::{Attribution, HeardPicture, SkyLog, Up};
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
    sender: Sender,
    /// Since the start of the week.
    seconds: Range<f64>,
    /// What the radio takes its carrier for, at the start and the end.
    carrier_hz: [f64; 2],
}

struct Week {
    start: Timestamp,
    settings: Settings,
    channels: Vec<Channel>,
    /// In the order of their starts.
    sent: Vec<Sent>,
}

impl Week {
    /// The ISS sends on 70 cm every 156 s of each pass. A cubesat sends every 90 s in one pass of three.
    fn draw(seed: u64, crystal_error_ppm: f64, others: Vec<Spacecraft>) -> Self {
        let (mut random, start) = (fastrand::Rng::with_seed(seed), at("2019-12-09T17:00:00Z"));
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
                    let sender = Sender::Satellite(sender.name.clone());
                    sent.push(Sent { sender, carrier_hz: [seconds.start, seconds.end].map(heard_hz), seconds });
                }
            }
        }
        sent.retain(|it| it.seconds.start > LEAD_SECONDS);
        sent.sort_by(|a, b| a.seconds.start.total_cmp(&b.seconds.start));
        Self { start, settings, channels: Vec::new(), sent }
    }

    /// 20 m is busy for half of the time from 8 to 20 h, and an FM net for an hour each evening. After the net, somebody
    /// sends for half an hour on the ISS's own frequency.
    fn with_ground(mut self, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        for (name, frequency_hz, modulation, hours) in [
            (Some("20 m"), 14.23e6, Modulation::Usb, 8.0..20.0),
            (Some("net"), 144.5e6, Modulation::Fm, 19.0..20.0),
            (None, 145.8e6, Modulation::Fm, 20.0..20.5),
        ] {
            let channel = |name: &str| Channel {
                name: name.into(),
                frequency_hz,
                modulation,
                port: Port::default(),
                keep_capture: false,
            };
            self.channels.extend(name.map(channel));
            for day in 0..7 {
                let [mut first, last] =
                    [hours.start, hours.end].map(|hour| 3600.0 * (24.0 * f64::from(day) + hour - 7.0));
                while first < last {
                    let seconds = first..first + [36.0, 58.0, 71.0, 110.0, 114.0][random.usize(..5)];
                    first = seconds.end + 10.0 + 140.0 * random.f64();
                    let sender = name.map_or(Sender::Other, |name| Sender::Channel(name.into()));
                    self.sent.push(Sent { sender, seconds, carrier_hz: [frequency_hz; 2] });
                }
            }
        }
        self.sent.sort_by(|a, b| a.seconds.start.total_cmp(&b.seconds.start));
        self
    }

    /// For each picture that was sent, the seconds of it that were received, and the sender that it was given.
    fn receive(&self, follows_others: bool) -> Vec<(f64, Attribution)> {
        let (mut sky, mut up) = (follows_others.then(|| self.sky_log()), Up::Main);
        let (others, channels) =
            if follows_others { (self.settings.others.clone(), self.channels.clone()) } else { Default::default() };
        let mut tuning = Tuning::new(&MAIN_HZ, others, channels).unwrap();
        let mut received = vec![(0.0, Attribution::default()); self.sent.len()];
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
                let name = sky.as_mut().map(|sky| self.name(sky, index, since..seconds, tuned_hz)).unwrap_or_default();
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

    fn name(&self, sky: &mut SkyLog, index: usize, seconds: Range<f64>, tuned_hz: f64) -> Attribution {
        let Sent { sender, seconds: whole, carrier_hz: [first_hz, last_hz] } = &self.sent[index];
        if let Some(channel) = self.channels.iter().find(|it| it.frequency_hz == tuned_hz) {
            return Attribution { sender: Sender::Channel(channel.name.clone()), elevation_deg: None };
        }
        let offset_hz =
            |at: f64| (first_hz + (last_hz - first_hz) * (at - whole.start) / PICTURE_SECONDS - tuned_hz) as f32;
        let picture = HeardPicture {
            during: later(self.start, seconds.start)..later(self.start, seconds.end),
            frequency_hz: Some(tuned_hz as u64),
            offsets_hz: Some([seconds.start, seconds.end].map(offset_hz)),
            is_uncorrected: true,
            callsign: (*sender == Sender::Other && index.is_multiple_of(2)).then(|| "N0CALL".to_owned()),
        };
        sky.attribute(&picture)
    }
}

#[test]
fn in_a_week_no_iss_picture_is_lost_to_the_cubesats_and_none_gets_the_wrong_sender() {
    // With the second crystal, the searches for the ISS and for UmKA-1 overlap.
    for (seed, crystal_error_ppm) in [(1, 10.0), (2, -85.0)] {
        let others = [Spacecraft::built_in(), vec![Spacecraft::numbered(100_470, vec![435.175e6])]].concat();
        let week = Week::draw(seed, crystal_error_ppm, others);
        // For the ISS and for the cubesats: sent, received at least in half, and named.
        let mut counts = [[0; 3]; 2];
        for ((sent, (seconds, name)), (alone_seconds, _)) in
            week.sent.iter().zip(week.receive(true)).zip(week.receive(false))
        {
            let (name, is_cubesat) = (name.sender, sent.sender.satellite() != Some("ISS"));
            let is_vague = name == Sender::Unknown || name == Sender::Other && is_cubesat;
            assert!(is_vague || name == sent.sender, "{name:?} at {:?}", sent.seconds);
            // Where in the round the radio happens to be decides up to two seconds.
            assert!(
                is_cubesat || seconds >= alone_seconds - 2.0,
                "{seconds} s of {alone_seconds} at {:?}",
                sent.seconds
            );
            let is_received = seconds >= PICTURE_SECONDS / 2.0;
            for (count, is_so) in
                counts[usize::from(is_cubesat)].iter_mut().zip([true, is_received, is_received && !is_vague])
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

#[test]
fn in_a_week_the_channels_cost_no_iss_picture_and_take_neither_its_name_nor_its_award() {
    let (week, (_directory, archive)) = (Week::draw(3, 10.0, Vec::new()).with_ground(3), archive());
    let (mut counts, mut unknown, mut best) = (BTreeMap::<String, [u32; 3]>::new(), 0, (0.0, None));
    let receptions = week.sent.iter().zip(week.receive(true)).zip(week.receive(false)).enumerate();
    for (index, ((sent, (seconds, Attribution { sender, elevation_deg })), (alone_seconds, _))) in receptions {
        let (is_iss, share) = (sent.sender.has_series(), seconds / (sent.seconds.end - sent.seconds.start));
        assert!(!is_iss || seconds >= alone_seconds - 2.0, "{seconds} s of {alone_seconds} at {:?}", sent.seconds);
        // With no call sign, and the ISS just below the horizon, there is no telling.
        let is_vague = (&sent.sender, &sender) == (&Sender::Other, &Sender::Unknown) && elevation_deg > Some(-10.0);
        unknown += u32::from(is_vague);
        assert!(
            seconds == 0.0 || sender == sent.sender || is_vague,
            "{sender:?} for {:?} at {:?}",
            sent.sender,
            sent.seconds
        );
        for (count, is_so) in
            counts.entry(sent.sender.key()).or_default().iter_mut().zip([true, share >= 0.5, share >= 0.95])
        {
            *count += u32::from(is_so);
        }
        // A sample of the pictures is stored. Those from the ground are the strongest.
        if share >= 0.5 && index.is_multiple_of(if sender.channel().is_some() { 100 } else { 4 }) {
            let snr_db = if is_iss { (elevation_deg.unwrap() / 3.0).round() as f32 } else { 40.0 };
            let circumstances =
                Circumstances { start: later(week.start, sent.seconds.start), sender, ..Default::default() };
            let mut picture = flat(0);
            picture.row_snr_db.fill(Some(snr_db));
            let encoded = Encoded::new(&picture, circumstances, &archive.operator);
            let id = store(&archive, &encoded, |_| {}).unwrap().0;
            best = if is_iss && snr_db > best.0 { (snr_db, Some(id)) } else { best };
        }
    }
    println!("sent, received at least in half, and received to 95%: {counts:?}; {unknown} have an unknown sender");
    assert!(
        ["20 m", "net"].map(|name| counts[&format!("channel/{name}")]).iter().all(|[sent, half, _]| 2 * half > *sent)
    );
    let event = Event::read(&archive, None, 0).unwrap().unwrap();
    assert_eq!(Award::of(&archive, &event, None).map(|award| award.reception.picture), best.1);
}
