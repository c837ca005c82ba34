//! The tuners of RTL-SDR dongles, each a row of data. The gains are librtlsdr's, and the reaches are those usually quoted.

use std::ops::RangeInclusive;

#[derive(Debug)]
pub(super) struct RtlTuner {
    /// As SoapySDR gives it.
    pub name: &'static str,
    /// As `rtl_tcp` gives it.
    pub number: u32,
    pub reach_hz: RangeInclusive<f64>,
    /// The nominal gains that it takes, in tenths of a decibel.
    pub gains: &'static [i16],
    /// Whether it takes any other request as the next of those. If not, it refuses or misreads it.
    #[cfg_attr(not(feature = "soapysdr"), allow(dead_code, reason = "rtl_tcp is sent only gains from the list"))]
    rounds_up: bool,
}

const R82XX_GAINS: &[i16] = &[
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254, 280, 297, 328, 338, 364, 372, 386, 402, 421, 434,
    439, 445, 480, 496,
];
const E4000_GAINS: &[i16] = &[-10, 15, 40, 65, 90, 115, 140, 165, 190, 215, 240, 290, 340, 420];
const FC0012_GAINS: &[i16] = &[-99, -40, 71, 179, 192];
const FC0013_GAINS: &[i16] =
    &[-99, -73, -65, -63, -60, -58, -54, 58, 61, 63, 65, 67, 68, 70, 71, 179, 181, 182, 184, 186, 188, 191, 197];

pub(super) static RTL_TUNERS: [RtlTuner; 6] = [
    RtlTuner { name: "E4000", number: 1, reach_hz: 52e6..=2200e6, gains: E4000_GAINS, rounds_up: false },
    RtlTuner { name: "FC0012", number: 2, reach_hz: 22e6..=948.6e6, gains: FC0012_GAINS, rounds_up: false },
    RtlTuner { name: "FC0013", number: 3, reach_hz: 22e6..=1100e6, gains: FC0013_GAINS, rounds_up: true },
    RtlTuner { name: "FC2580", number: 4, reach_hz: 145e6..=924e6, gains: &[], rounds_up: false },
    RtlTuner { name: "R820T", number: 5, reach_hz: 24e6..=1766e6, gains: R82XX_GAINS, rounds_up: true },
    // The RTL-SDR Blog V4 has this tuner, and a converter for HF before it.
    RtlTuner { name: "R828D", number: 6, reach_hz: 0.5e6..=1766e6, gains: R82XX_GAINS, rounds_up: true },
];

impl RtlTuner {
    /// The index of the first gain that is at least this, or else of the highest. `None` if it has no gains.
    pub fn step_at_least(&self, db: f64) -> Option<usize> {
        let highest = self.gains.len().checked_sub(1)?;
        Some(self.gains.partition_point(|&tenths| f64::from(tenths) < (10.0 * db).round()).min(highest))
    }

    /// The gains that can be had through SoapyRTLSDR, which cuts each request to whole decibels. An FC0012 reads a
    /// request that it does not know as its highest gain.
    #[cfg(feature = "soapysdr")]
    pub fn gains_by_whole_db(&self) -> impl Iterator<Item = f64> {
        let is_reached = |&(step, tenths): &(usize, &i16)| match self.rounds_up {
            true => self.step_at_least(f64::from(tenths / 10)) == Some(step),
            false => tenths % 10 == 0 || step + 1 == self.gains.len(),
        };
        self.gains.iter().enumerate().filter(is_reached).map(|(_, &tenths)| f64::from(tenths) / 10.0)
    }
}
