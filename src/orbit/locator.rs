//! Maidenhead locators, such as `JN88ee`.

use std::fmt;
use std::str::FromStr;

/// Each pair of characters divides the cell before it: the first of its characters, and how many there are.
const PAIRS: [(u8, u8); 4] = [(b'A', 18), (b'0', 10), (b'a', 24), (b'0', 10)];
/// The length that forms ask for.
const USUAL_PAIRS: usize = 3;

/// The longitude's and the latitude's index in each pair.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Locator(Vec<[u8; 2]>);

impl Locator {
    /// The locator of six characters that a place lies in.
    pub fn of(latitude_deg: f64, longitude_deg: f64) -> Self {
        let mut shares = [(longitude_deg + 180.0) / 360.0, (latitude_deg + 90.0) / 180.0];
        let pair = |&(_, cells): &(u8, u8)| {
            shares.each_mut().map(|share| {
                let index = ((*share * f64::from(cells)) as u8).min(cells - 1);
                *share = *share * f64::from(cells) - f64::from(index);
                index
            })
        };
        Self(PAIRS[..USUAL_PAIRS].iter().map(pair).collect())
    }

    /// The latitude and the longitude of its middle.
    pub fn center_deg(&self) -> (f64, f64) {
        let degrees = |axis: usize, range_deg: f64| {
            let (mut edge_deg, mut cell_deg) = (-range_deg / 2.0, range_deg);
            for (indices, (_, cells)) in self.0.iter().zip(PAIRS) {
                cell_deg /= f64::from(cells);
                edge_deg += cell_deg * f64::from(indices[axis]);
            }
            edge_deg + cell_deg / 2.0
        };
        (degrees(1, 180.0), degrees(0, 360.0))
    }
}

impl FromStr for Locator {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let pair = |(pair, (first, cells)): (&[u8], (u8, u8))| {
            let index = |at: usize| pair[at].to_ascii_lowercase().checked_sub(first.to_ascii_lowercase());
            Some([index(0)?, index(1)?]).filter(|indices| indices.iter().all(|&index| index < cells))
        };
        let bytes = Some(text.trim().as_bytes()).filter(|bytes| matches!(bytes.len(), 4 | 6 | 8));
        let pairs = bytes.and_then(|bytes| bytes.chunks(2).zip(PAIRS).map(pair).collect());
        pairs.map(Self).ok_or("must be a Maidenhead locator of 4, 6 or 8 characters, such as \"JN88\" or \"JN88ee\"")
    }
}

impl fmt::Display for Locator {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = self.0.iter().zip(PAIRS).flat_map(|(indices, (first, _))| indices.map(|index| first + index));
        bytes.try_for_each(|byte| char::from(byte).fmt(formatter))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn known_places_have_their_locators_and_other_text_is_refused() {
        for (latitude, longitude, locator) in
            [(48.2, 16.4, "JN88ee"), (-34.91, -56.21, "GF15vc"), (90.0, 180.0, "RR99xx")]
        {
            assert_eq!(Locator::of(latitude, longitude).to_string(), locator);
        }
        assert_eq!(" jn88EE47 ".parse::<Locator>().unwrap().to_string(), "JN88ee47");
        let (latitude, longitude) = "JN88".parse::<Locator>().unwrap().center_deg();
        assert!((latitude - 48.5).hypot(longitude - 17.0) < 1e-9);
        for text in ["", "JN", "JN8", "SN88", "JN88ey", "88JN", "JN88eeab", "JN88ee47aa", "JNé"] {
            assert!(text.parse::<Locator>().is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::orbit::testing::seeded(256))]

        #[test]
        fn a_place_lies_within_half_a_cell_of_its_locators_middle(latitude in -90.0..90.0, longitude in -180.0..180.0) {
            let center = Locator::of(latitude, longitude).to_string().parse::<Locator>().unwrap().center_deg();
            prop_assert!((center.0 - latitude).abs() < 1.0 / 47.9 && (center.1 - longitude).abs() < 1.0 / 23.9);
        }
    }
}
