//! Faults that a source does not report, and that only its samples show: silence, and a rate that is not the config's. It
//! does no I/O and reads no clock.

use std::time::Duration;

use sstvd_core::receiver::Input;

use super::interface::SampleBlock;

/// A squelch or a stream may be silent for a while between signals.
const SILENCE_LIMIT: Duration = Duration::from_secs(60);
/// A muted sound card may still dither, by a step of 16 bits to each side.
const DITHER: f32 = 2.0 / 32_768.0;
const RATE_WINDOW: Duration = Duration::from_secs(10);
/// The closest two usual rates are 8% apart, and no sound card is out by a tenth of this.
const RATE_TOLERANCE: f64 = 0.02;
const USUAL_RATES_HZ: [f64; 14] =
    [8e3, 11_025.0, 12e3, 16e3, 22_050.0, 24e3, 32e3, 44_100.0, 48e3, 64e3, 88_200.0, 96e3, 176_400.0, 192e3];

/// Whether the samples stand still.
pub(super) fn is_silent(samples: &[f32], input: Input) -> bool {
    // A radio's floats can be far smaller than any step of a sound card.
    let (channels, step) = if matches!(input, Input::Audio { .. }) { (1, DITHER) } else { (2, 0.0) };
    samples.iter().zip(samples.iter().take(channels).cycle()).all(|(sample, first)| (sample - first).abs() <= step)
}

/// Measures how fast samples come, however they are bunched.
///
/// Samples are often late, and never early. So in each window it takes the block that was least late, and a rate is believed
/// once the three spans between four of those agree. A stall or a squelch then gives no figure, and not a wrong one.
pub(crate) struct RateMeter {
    window: Duration,
    /// The seconds of samples so far, at the rate that they are taken to have.
    heard_seconds: f64,
    /// For each window, the latest last: when its best block came, and `heard_seconds` then.
    arrivals: Vec<(f64, f64)>,
    window_ends: Duration,
}

impl RateMeter {
    pub fn new(window: Duration) -> Self {
        Self { window, heard_seconds: 0.0, arrivals: Vec::new(), window_ends: Duration::ZERO }
    }

    /// Takes a block that came at `now`, on any steady clock. At the end of a window it may give the seconds of samples that
    /// come in each second.
    pub fn add(&mut self, now: Duration, seconds: f64) -> Option<f64> {
        self.heard_seconds += seconds;
        let (arrival, lateness) = ((now.as_secs_f64(), self.heard_seconds), |(at, heard): (f64, f64)| at - heard);
        if let Some(best) = self.arrivals.last_mut().filter(|_| now < self.window_ends) {
            *best = if lateness(arrival) < lateness(*best) { arrival } else { *best };
            return None;
        }
        let speed = self.steady_speed();
        self.arrivals.drain(..self.arrivals.len().saturating_sub(3));
        self.arrivals.push(arrival);
        self.window_ends = now + self.window;
        speed
    }

    fn steady_speed(&self) -> Option<f64> {
        let [first, _, _, last] = self.arrivals[..] else { return None };
        let speed = |from: (f64, f64), to: (f64, f64)| (to.1 - from.1) / (to.0 - from.0);
        let overall = speed(first, last);
        self.arrivals.windows(2).all(|pair| is_near(speed(pair[0], pair[1]), overall)).then_some(overall)
    }
}

fn is_near(value: f64, due: f64) -> bool {
    (value / due - 1.0).abs() <= RATE_TOLERANCE
}

/// What to do about audio that comes at `speed` times its stated rate, if that makes another rate that sound cards have.
pub(crate) fn rate_problem(stated_hz: f64, speed: f64) -> Option<String> {
    let rate_hz = USUAL_RATES_HZ.into_iter().find(|&hz| is_near(speed * stated_hz, hz) && !is_near(stated_hz, hz))?;
    let remedy = match is_near(speed, 2.0) {
        true => "it may be stereo, so have the command write one channel, or else set source.sample_rate_hz to that",
        false => "set source.sample_rate_hz to that, and see that the command writes one channel in source.format",
    };
    Some(format!("{rate_hz} samples arrive a second, not {stated_hz}; {remedy}"))
}

/// Watches a live source.
pub(super) struct InputCheck {
    silent_since: Option<Duration>,
    is_long_silent: bool,
    rate: RateMeter,
    /// It stands until the rate has been measured again.
    rate_problem: Option<String>,
}

impl InputCheck {
    pub fn new() -> Self {
        Self { silent_since: None, is_long_silent: false, rate: RateMeter::new(RATE_WINDOW), rate_problem: None }
    }

    pub fn hear(&mut self, now: Duration, block: &SampleBlock, input: Input) {
        // A program that writes nothing has closed its squelch, which is no fault.
        if block.samples.is_empty() {
            return;
        }
        self.silent_since = is_silent(block.samples, input).then(|| self.silent_since.unwrap_or(now));
        self.is_long_silent = self.silent_since.is_some_and(|since| now >= since + SILENCE_LIMIT);
        // A radio's driver states its rate truly.
        if let Input::Audio { rate_hz } = input
            && let Some(speed) = self.rate.add(now, block.seconds(input))
        {
            self.rate_problem = rate_problem(rate_hz, speed);
        }
    }

    pub fn has_wrong_rate(&self) -> bool {
        self.rate_problem.is_some()
    }

    pub fn problem(&self) -> Option<String> {
        let silence =
            "the input is silent; see that it is not muted, check its cable and volume, and turn any squelch off";
        self.is_long_silent.then(|| silence.to_owned()).or_else(|| self.rate_problem.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const AUDIO: Input = Input::Audio { rate_hz: 48e3 };

    /// The problem after two minutes of a card whose blocks come late at random, and which gives none while `is_squelched`.
    fn problem(true_rate_hz: f64, random: &mut fastrand::Rng, is_squelched: impl Fn(f64) -> bool) -> Option<String> {
        let (mut check, mut now) = (InputCheck::new(), 0.0_f64);
        let samples: Vec<f32> = (0..random.usize(2000..30_000)).map(|_| random.f32()).collect();
        let due = (1..).map(|block| (block * samples.len()) as f64 / true_rate_hz).take_while(|due| *due < 120.0);
        for due in due.filter(|due| !is_squelched(*due)) {
            now = now.max(due + 0.02 * random.f64() + if random.u8(..200) == 0 { random.f64() } else { 0.0 });
            check.hear(Duration::from_secs_f64(now), &SampleBlock::unbroken(&samples), AUDIO);
        }
        check.problem()
    }

    #[test]
    fn a_wrong_rate_and_stereo_are_named_but_jitter_and_a_squelch_are_not() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20 {
            for (true_rate_hz, words) in [(44_100.0, "44100 samples arrive a second, not 48000"), (96e3, "stereo")] {
                assert!(problem(true_rate_hz, &mut random, |_| false).is_some_and(|problem| problem.contains(words)));
            }
            assert_eq!(problem(48e3 * (0.999 + 0.002 * random.f64()), &mut random, |_| false), None);
            let is_open: Vec<bool> = (0..20).map(|_| random.bool()).collect();
            assert_eq!(problem(48e3, &mut random, |seconds| !is_open[seconds as usize / 6]), None);
        }
    }

    #[test]
    fn a_minute_of_silence_is_a_problem_until_there_is_sound() {
        let mut check = InputCheck::new();
        let mut hear = |second, samples: &[f32]| {
            check.hear(Duration::from_secs(second), &SampleBlock::unbroken(samples), AUDIO);
            check.problem().is_some_and(|problem| problem.contains("silent"))
        };
        let (dither, hiss) = ([-1.0 / 32_768.0, 0.0, 1.0 / 32_768.0], [0.0, 1e-3]);
        let heard = [hear(0, &[0.0; 3]), hear(59, &[0.1; 3]), hear(60, &dither), hear(61, &hiss), hear(62, &dither)];
        assert_eq!(heard, [false, false, true, false, false]);
        let iq = Input::Iq { rate_hz: 48e3, frequency_hz: 145.8e6, center_hz: 145.8e6 };
        assert_eq!(
            [[0.1, -0.2, 0.1, -0.2], [0.0, 0.0, 1e-7, 0.0]].map(|samples| is_silent(&samples, iq)),
            [true, false]
        );
    }

    #[test]
    fn an_hour_with_a_closed_squelch_is_no_problem() {
        let mut check = InputCheck::new();
        for second in 0..3600 {
            check.hear(
                Duration::from_secs(second),
                &SampleBlock { idle_seconds: 1.0, ..SampleBlock::default() },
                AUDIO,
            );
        }
        assert_eq!(check.problem(), None);
    }
}
