//! Faults at random places, in sharp pictures and many modes. Every row that was on the air must be in its place.

use proptest::prelude::*;
use sstvd_core::simulate::{test_card, through_a_room};
use sstvd_core::{FoundBy, Mode};

use super::properties::seeded;
use super::*;

const HEADER_SECONDS: f64 = 0.91;

/// A transmission, and which of its rows reach the receiver.
struct Sent {
    mode: &'static Mode,
    picture: RgbImage,
    audio: Vec<f32>,
    /// The sample at the middle of each row, before any fault, or `None` once a fault has touched it.
    rows: Vec<Option<usize>>,
    line_samples: usize,
}

impl Sent {
    fn new(transmission: Transmission, picture: usize) -> Self {
        let mode = transmission.mode;
        let picture = match picture {
            0 => photograph("astronaut"),
            1 => photograph("rocket"),
            number => test_card(mode, number as u32),
        };
        let audio = audio(&transmission, &picture);
        let body = mode.picture_seconds() * (1.0 + transmission.clock_error_ppm / 1e6) * RATE_HZ;
        let row = |row: usize| Some(audio.len() - (body * (1.0 - (row as f64 + 0.5) / mode.height() as f64)) as usize);
        // No mode has more than two rows in a line.
        let line_samples = (2.0 * body / mode.height() as f64) as usize;
        Self {
            mode,
            picture: as_sent(mode, &picture),
            rows: (0..mode.height()).map(row).collect(),
            audio,
            line_samples,
        }
    }

    /// The sample that lies a share of the way from the first lines to the last.
    fn place(&self, share: f64) -> usize {
        samples(2.0) + (share * (self.audio.len() - samples(7.0)) as f64) as usize
    }

    fn spoil(&mut self, stretch: Range<usize>) {
        let reach = stretch.start.saturating_sub(self.line_samples)..stretch.end + self.line_samples;
        self.rows.iter_mut().for_each(|row| _ = row.take_if(|at| reach.contains(at)));
    }

    /// Applies edits from the last place to the first, so that none moves another.
    fn edit(&mut self, mut edits: Vec<(f64, Edit)>) {
        edits.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (at, edit) in edits.into_iter().map(|(share, edit)| (self.place(share), edit)).collect::<Vec<_>>() {
            let (removed, added) = match edit {
                Edit::Lose(seconds) => (samples(seconds), 0),
                Edit::Stall(seconds) => (0, samples(seconds)),
                Edit::Fade(seconds) => (samples(seconds), samples(seconds)),
            };
            self.spoil(at..at + removed);
            self.audio.splice(at..(at + removed).min(self.audio.len()), vec![0.0; added]);
        }
    }

    /// Every run of untouched rows must have come, look like what was sent, and fit worse a row or two up or down.
    #[track_caller]
    fn assert_in_place(&self, picture: &Picture, most_error: f64) {
        assert_eq!(picture.mode, self.mode);
        let height = self.mode.height();
        let error = |rows: &[usize], shift: isize| {
            let row_error = |&row: &usize| {
                let sent = cells(&self.picture, self.mode, row.saturating_add_signed(shift).min(height - 1));
                difference(&cells(&picture.rgb, self.mode, row), &sent)
            };
            rows.iter().map(row_error).sum::<f64>() / rows.len() as f64
        };
        let untouched: Vec<usize> = (0..height).filter(|&row| self.rows[row].is_some()).collect();
        assert!(untouched.len() > height / 4, "the faults left too little to check");
        // A run of only a few lines between two faults cannot be found.
        for rows in untouched.chunk_by(|row, next| row + 1 == *next).filter(|rows| rows.len() >= 4) {
            let (own, context) =
                (error(rows, 0), format!("rows {}..={} of {picture:?}", rows[0], rows[rows.len() - 1]));
            assert!(
                rows.iter().all(|&row| picture.row_snr_db[row].is_some()),
                "some are missing in {context}: {:?}",
                picture.joins
            );
            assert!(own < most_error, "an error of {own:.1} in {context}");
            assert!(
                [-2, -1, 1, 2].iter().all(|&shift| own < error(rows, shift) + 0.3),
                "a shift fits better in {context}"
            );
        }
    }
}

/// The mean code in each of 32 parts of a row.
fn cells(rgb: &[u8], mode: &Mode, row: usize) -> Vec<f64> {
    let cell = |bytes: &[u8]| bytes.iter().map(|&byte| f64::from(byte)).sum::<f64>() / bytes.len() as f64;
    rgb[row * mode.width() * 3..][..mode.width() * 3].chunks(mode.width() * 3 / 32).map(cell).collect()
}

/// The mean absolute difference.
fn difference(got: &[f64], due: &[f64]) -> f64 {
    got.iter().zip(due).map(|(got, due)| (got - due).abs()).sum::<f64>() / due.len() as f64
}

#[derive(Clone, Copy, Debug)]
enum Edit {
    Lose(f64),
    Stall(f64),
    Fade(f64),
}

fn any_mode() -> impl Strategy<Value = &'static Mode> {
    prop::sample::select(&["robot36", "robot36", "pd120", "pd50", "martin2", "scottie2", "robot72", "mr73", "sc260"])
        .prop_map(mode)
}

/// With hiss, and a little more of it on each side.
fn heard(audio: &[f32], snr_db: f64) -> Vec<f32> {
    let padded = [&vec![0.0; samples(1.0)], audio, &vec![0.0; samples(2.0)]].concat();
    add_noise(padded.into_iter(), RATE_HZ, snr_db, audio.len() as u64).collect()
}

fn decode_quickly(audio: &[f32], change: impl FnOnce(&mut Options)) -> Vec<Picture> {
    pictures(events_with(audio, |options| {
        (options.rows, options.denoise) = (false, false);
        change(options);
    }))
}

fn receive(audio: &[f32], snr_db: f64) -> Vec<Picture> {
    decode_quickly(&heard(audio, snr_db), |_| {})
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn short_losses_and_stalls_cost_only_the_rows_that_they_touch(
        mode in any_mode(),
        picture in 0..4_usize,
        snr_db in 14.0..40.0,
        edits in prop::collection::vec((0.0..1.0, prop_oneof![(0.003..0.1).prop_map(Edit::Lose), (0.003..0.3).prop_map(Edit::Stall)]), 1..7),
    ) {
        let mut sent = Sent::new(Transmission::new(mode), picture);
        sent.edit(edits);
        // Noise that is clipped at black lifts dark rows by 7 codes at 14 dB, fault or no fault, so it is filtered first.
        let pictures = decode_quickly(&heard(&sent.audio, snr_db), |options| options.denoise = true);
        sent.assert_in_place(&only(pictures), 6.0);
    }
}

#[test]
fn a_stall_anywhere_in_a_sync_pulse_adds_no_line() {
    let mode = mode("pd50");
    for into_pulse_ms in [4.0, 10.0, 16.0] {
        let mut sent = Sent::new(Transmission::new(mode), 0);
        let at = sent.audio.len() - samples(mode.picture_seconds() * 110.0 / 128.0 - into_pulse_ms / 1000.0);
        sent.spoil(at..at);
        sent.audio.splice(at..at, vec![0.0; samples(0.215)]);
        sent.assert_in_place(&only(receive(&sent.audio, 30.0)), 3.0);
    }
}

#[test]
fn after_a_loss_just_behind_its_header_a_narrow_modes_dark_lines_pass_for_no_header_and_no_sync() {
    let (mode, sent, mut random) = (mode("mc140"), photograph("rocket"), fastrand::Rng::with_seed(1));
    let whole = audio(&plain("mc140"), &sent);
    let start = whole.len() - samples(mode.picture_seconds());
    for _ in 0..24 {
        let (mut audio, at) = (whole[..start + samples(20.0)].to_vec(), start + samples(0.6 + 2.0 * random.f64()));
        audio.drain(at..at + samples(0.02 + 0.06 * random.f64()));
        assert_rows(&only(decode(&heard(&audio, 8.0 + 15.0 * random.f64()))), &sent, 8..32, 22.0);
    }
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn a_loss_beside_the_first_or_the_last_line_costs_only_its_own(
        (slug, lines) in prop::sample::select(&[("robot36", 240), ("pd50", 128), ("martin2", 256), ("robot24", 120)]),
        (picture, snr_db, header) in (0..4_usize, 12.0..40.0, any::<bool>()),
        (at_the_top, lines_in, seconds) in (any::<bool>(), 1.2..3.0, 0.01..0.1),
    ) {
        let sent = Sent::new(Transmission { header: header || at_the_top, ..plain(slug) }, picture);
        let line_seconds = sent.mode.picture_seconds() / lines as f64;
        let lost_lines = seconds / line_seconds;
        let from_line = if at_the_top { lines_in } else { lines as f64 - lines_in - lost_lines };
        let start = sent.audio.len() - samples((lines as f64 - from_line) * line_seconds);
        let [whole, cut] = [0, samples(seconds)].map(|lost| {
            let mut audio = heard(&sent.audio, snr_db);
            audio.drain(samples(1.0) + start..samples(1.0) + start + lost);
            only(decode_quickly(&audio, |_| {}))
        });
        // The filters blur the loss a little.
        let touched = (from_line - 0.1) as usize..=(from_line + lost_lines + 0.1) as usize;
        for row in (0..sent.mode.height()).filter(|row| !touched.contains(&(row * lines / sent.mode.height()))) {
            let error = difference(&cells(&cut.rgb, sent.mode, row), &cells(&whole.rgb, sent.mode, row));
            prop_assert!(cut.row_snr_db[row].is_some() && error < 8.0, "an error of {:.1} in row {}", error, row);
        }
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn a_long_loss_is_measured_from_the_end_and_marked(
        mode in any_mode(), picture in 0..4_usize, snr_db in 14.0..40.0, at in 0.0..1.0, seconds in 1.1..3.0,
    ) {
        let mut sent = Sent::new(Transmission::new(mode), picture);
        sent.edit(vec![(at, Edit::Lose(seconds))]);
        let picture = only(receive(&sent.audio, snr_db));
        sent.assert_in_place(&picture, 6.0);
        prop_assert!(!picture.is_complete() && picture.joins.len() == 1, "{:?}", picture.joins);
        prop_assert!(picture.row_snr_db[picture.joins[0].row - 1].is_none());
    }

    #[test]
    fn a_long_stall_costs_no_rows(mode in any_mode(), picture in 0..4_usize, at in 0.0..1.0, seconds in 0.5..12.0) {
        let mut sent = Sent::new(Transmission::new(mode), picture);
        sent.edit(vec![(at, Edit::Stall(seconds))]);
        sent.assert_in_place(&only(receive(&sent.audio, 30.0)), 6.0);
    }

    #[test]
    fn a_pause_for_telemetry_leaves_one_picture_with_its_rows_in_place(
        mode in any_mode(), picture in 0..4_usize, snr_db in 18.0..40.0, at in 0.0..1.0, seconds in 0.3..2.5, seed: u64,
    ) {
        let (mut sent, mut random) = (Sent::new(Transmission::new(mode), picture), fastrand::Rng::with_seed(seed));
        let bits = std::iter::repeat_with(|| [if random.bool() { 1200.0 } else { 2200.0 }; RATE_HZ as usize / 1200]);
        let packets = bits.flatten().take(samples(seconds)).scan(0.0, |turns, hz| {
            *turns += hz / RATE_HZ;
            Some((std::f64::consts::TAU * *turns).sin() as f32)
        });
        let (at, peak) = (sent.place(at), sent.audio.iter().copied().fold(0.0, f32::max));
        sent.spoil(at..at);
        sent.audio.splice(at..at, packets.map(|sample| peak * sample));
        sent.assert_in_place(&only(receive(&sent.audio, snr_db)), 6.0);
    }

    #[test]
    fn a_stall_in_a_dropout_does_not_split_the_picture(
        mode in any_mode(), picture in 0..4_usize, at in 0.1..0.9, seconds in 1.0..3.0, added_seconds in 0.11..0.3,
    ) {
        let mut sent = Sent::new(Transmission::new(mode), picture);
        sent.edit(vec![(at, Edit::Fade(seconds))]);
        let at = sent.audio.windows(samples(0.9)).position(|it| it.iter().all(|&sample| sample == 0.0)).unwrap();
        sent.audio.splice(at..at, vec![0.0; samples(added_seconds)]);
        prop_assert_eq!(only(receive(&sent.audio, 30.0)).mode, mode);
    }

    #[test]
    fn a_header_still_names_the_mode_when_a_stall_follows_its_first_lines(
        lines in 1..5_usize, stalled_lines in 13..35_usize, more_seconds in prop_oneof![-0.03..0.03, 0.0..0.23],
    ) {
        let mut sent = Sent::new(Transmission::new(mode("martin4")), 0);
        let seconds = (stalled_lines * sent.line_samples) as f64 / samples(1.0) as f64 + more_seconds;
        let at = samples(HEADER_SECONDS) + lines * sent.line_samples;
        sent.spoil(at..at);
        sent.audio.splice(at..at, vec![0.0; samples(seconds)]);
        sent.assert_in_place(&only(receive(&sent.audio, 25.0)), 6.0);
    }

    #[test]
    fn a_picture_joined_after_another_faded_out_is_its_own(
        mode in any_mode(), snr_db in 14.0..40.0, cut in 0.3..0.5, joined in 0.04..0.15, pause_seconds in 2.0..40.0,
    ) {
        let [mut first, mut second] = [0, 1].map(|picture| Sent::new(Transmission::new(mode), picture));
        let (cut, joined) = (first.place(cut), second.place(joined));
        first.spoil(cut..usize::MAX / 2);
        second.spoil(0..joined);
        let pictures = receive(&[&first.audio[..cut], &vec![0.0; samples(pause_seconds)], &second.audio[joined..]].concat(), snr_db);
        prop_assert_eq!(pictures.len(), 2, "{:?}", pictures);
        first.assert_in_place(&pictures[0], 6.0);
        second.assert_in_place(&pictures[1], 6.0);
    }

    #[test]
    fn a_poor_clock_is_followed_after_a_header_or_with_a_hint(
        mode in any_mode(), picture in 0..4_usize, snr_db in 10.0..40.0, clock_error_ppm in -20_000.0..20_000.0, header: bool,
    ) {
        let sent = Sent::new(Transmission { clock_error_ppm, header, ..Transmission::new(mode) }, picture);
        let picture = only(decode_quickly(&heard(&sent.audio, snr_db), |options| options.mode = (!header).then_some(mode)));
        sent.assert_in_place(&picture, 8.0);
        prop_assert!((f64::from(picture.clock_error_ppm) - clock_error_ppm).abs() < 50.0);
    }

    #[test]
    fn a_poor_clock_is_followed_with_neither_where_one_mode_fits(
        slug in prop::sample::select(&["robot36", "pd120", "martin2", "martin1", "robot24", "pd50"]),
        picture in 0..4_usize,
        clock_error_ppm in -20_000.0..20_000.0,
    ) {
        let sent = Sent::new(Transmission { clock_error_ppm, header: false, ..plain(slug) }, picture);
        sent.assert_in_place(&only(receive(&sent.audio, 20.0)), 8.0);
    }

    #[test]
    fn soft_syncs_in_a_room_lose_no_line(mode in any_mode(), picture in 0..4_usize, softer_db in 5.0..20.0, seed: u64) {
        let sent = Sent::new(Transmission::new(mode), picture);
        sent.assert_in_place(&only(receive(&through_a_room(&sent.audio, softer_db, seed), 25.0)), 12.0);
    }

    #[test]
    fn several_faults_at_once_are_borne(
        mode in any_mode(),
        picture in 0..4_usize,
        (clock_error_ppm, offset_hz, drift_hz) in (-1500.0..1500.0, -200.0..200.0, -80.0..80.0),
        (fade_at, fade_seconds, loss_at, loss_seconds) in (0.25..0.6, 1.0..6.0, 0.0..1.0, 0.005..0.07),
        late_seconds in prop_oneof![Just(0.0), 2.0..7.0],
    ) {
        let tone_offset_hz = (offset_hz, offset_hz + drift_hz);
        let mut sent = Sent::new(Transmission { clock_error_ppm, tone_offset_hz, ..Transmission::new(mode) }, picture);
        sent.edit(vec![(fade_at, Edit::Fade(fade_seconds))]);
        sent.edit(vec![(loss_at, Edit::Lose(loss_seconds))]);
        sent.spoil(0..samples(late_seconds + loss_seconds));
        sent.assert_in_place(&only(receive(&sent.audio[samples(late_seconds)..], 20.0)), 6.0);
    }
}

#[test]
fn a_loss_in_the_header_or_just_after_it_does_not_move_the_picture() {
    for (slug, at_seconds) in [("robot36", 0.7), ("robot36", 0.95), ("robot36", 1.2), ("pd50", 1.0), ("pd50", 1.9)] {
        let mut sent = Sent::new(plain(slug), 0);
        let lost = samples(at_seconds)..samples(at_seconds + 0.068);
        sent.spoil(0..lost.end);
        sent.audio.drain(lost);
        if at_seconds > HEADER_SECONDS {
            // The header alone must then place it.
            sent.spoil(samples(20.0)..usize::MAX / 2);
            sent.audio.truncate(samples(20.0));
        }
        sent.assert_in_place(&only(receive(&sent.audio, 30.0)), 6.0);
    }
}

#[test]
fn scotties_starting_pulse_is_not_a_line_that_a_loss_parted_from_the_rest() {
    let mut random = fastrand::Rng::with_seed(1);
    for picture in 0..8 {
        let mut sent = Sent::new(Transmission { header: false, ..plain("scottie2") }, picture);
        sent.edit(vec![(random.f64(), Edit::Lose(0.04 + 0.06 * random.f64()))]);
        let picture = only(receive(&sent.audio, 20.0));
        sent.assert_in_place(&picture, 6.0);
        assert_eq!(picture.joins.len(), 1);
    }
}

#[test]
fn lines_whose_syncs_are_gone_count_by_their_picture_tones() {
    let mut sent = Sent::new(plain("robot36"), 0);
    for line in (60..120).chain(200..240) {
        let start = samples(HEADER_SECONDS + f64::from(line) * 0.15);
        sent.audio[start..start + samples(0.009)].fill(0.0);
    }
    sent.assert_in_place(&only(receive(&sent.audio, 30.0)), 6.0);
}

#[test]
fn a_join_is_doubtful_only_if_nothing_confirms_it() {
    let mut sent = Sent::new(plain("robot36"), 0);
    sent.edit(vec![(0.3, Edit::Fade(5.0))]);
    sent.edit(vec![(0.35, Edit::Lose(0.05))]);
    for (seconds, is_doubtful) in [(60.0, false), (25.03, true)] {
        let audio = heard(&sent.audio, 30.0);
        let picture = only(decode_quickly(&audio[..samples(seconds).min(audio.len())], |_| {}));
        assert_eq!(picture.joins.iter().map(|join| join.doubtful).collect::<Vec<_>>(), [is_doubtful]);
    }
}

#[test]
fn a_period_that_two_modes_fit_names_neither_without_a_hint() {
    // Midway between Scottie 2 and MR73, which both have 9 ms pulses.
    let sent = Sent::new(Transmission { clock_error_ppm: 15_000.0, header: false, ..plain("scottie2") }, 0);
    assert_eq!(receive(&sent.audio[..samples(20.0)], 30.0), []);
    let hinted = only(decode_quickly(&heard(&sent.audio, 30.0), |options| options.mode = Some(sent.mode)));
    assert_eq!(hinted.found_by, FoundBy::Hint);
}

#[test]
fn robot_36_may_begin_with_either_colour() {
    // A picture with its top row sent twice, less its first line, is one whose first line carries B-Y.
    let mut sent = Sent::new(plain("robot36"), 0);
    let lowered = RgbImage::from_fn(320, 240, |x, y| *sent.picture.get_pixel(x, y.saturating_sub(1)));
    sent.audio = audio(&plain("robot36"), &lowered);
    sent.audio.drain(samples(HEADER_SECONDS)..samples(HEADER_SECONDS + 0.15));
    sent.audio.truncate(samples(30.0));
    sent.spoil(samples(30.0)..usize::MAX / 2);
    let picture = only(decode(&sent.audio));
    assert_eq!(picture.found_by, FoundBy::Header);
    sent.assert_in_place(&picture, 6.0);
    assert_rows(&picture, &sent.picture, 0..190, 28.0);
}
