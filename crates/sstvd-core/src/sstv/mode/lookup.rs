//! Finds modes in the table.

use std::str::FromStr;

use super::{Mode, table};

impl Mode {
    /// Every mode that the decoder knows.
    pub fn all() -> &'static [Mode] {
        &table::MODES
    }

    /// The same mode with its layouts the other way round, as from a sender that begins Robot 36 with the B-Y line.
    pub(crate) fn with_layouts_swapped(&self) -> Option<&'static Mode> {
        table::SWAPPED.iter().find(|swapped| *swapped == self)
    }

    pub(crate) fn has_layouts_swapped(&'static self) -> bool {
        self.layouts != self.standard().layouts
    }

    /// The mode as the table has it, with its layouts in their usual order.
    pub(crate) fn standard(&'static self) -> &'static Mode {
        Self::all().iter().find(|mode| *mode == self).unwrap_or(self)
    }

    /// The modes that have this one's rhythm, itself included, with the longest first.
    pub(crate) fn with_same_rhythm(&self) -> impl Iterator<Item = &'static Mode> {
        Self::all().iter().filter(move |other| other.has_rhythm_of(self))
    }
}

/// The error from parsing a name that no mode has.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("no mode is called {0:?}; `sstvd modes` lists them (the ISS uses pd120 and robot36)")]
pub struct UnknownMode(String);

/// Takes a slug or a name, whatever its case, spaces and punctuation.
impl FromStr for &'static Mode {
    type Err = UnknownMode;

    fn from_str(text: &str) -> Result<Self, UnknownMode> {
        let plain = |text: &str| text.replace([' ', '-', '_', '/'], "").to_ascii_lowercase();
        let wanted = plain(text);
        Mode::all()
            .iter()
            .find(|mode| mode.slug == wanted || plain(mode.name) == wanted)
            .ok_or_else(|| UnknownMode(text.to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn line_periods_match_the_published_ones() {
        for (slug, ms) in [
            ("robot24", 200.0),
            ("robot36", 150.0),
            ("robot72", 300.0),
            ("bw8", 66.897_09),
            ("avt90", 375.0),
            ("martin1", 446.446),
            ("scottie1", 428.22),
            ("sc2180", 711.0437),
            ("pd120", 508.48),
            ("p5", 614.0625),
            ("mp73", 570.0),
            ("mr73", 286.3),
            ("ml320", 645.3),
            ("mn110", 858.0),
            ("mc180", 704.5),
        ] {
            let mode: &Mode = slug.parse().unwrap();
            assert!((mode.line_ms() - ms).abs() < 1e-6, "{slug}: {}", mode.line_ms());
        }
    }

    #[test]
    fn every_row_of_every_plane_is_scanned_once_and_in_order() {
        assert_eq!(Mode::all().len(), 48);
        for mode in Mode::all() {
            for plane in 0..mode.planes() {
                let scans = (0..mode.lines).flat_map(|line| mode.scans(line));
                let rows: Vec<_> = scans.filter(|scan| scan.plane == plane).map(|scan| scan.row).collect();
                assert_eq!(rows, (0..mode.plane_rows(plane)).collect::<Vec<_>>(), "{mode}");
                assert!([mode.height, mode.height / 2].contains(&rows.len()), "{mode}");
            }
        }
    }

    #[test]
    fn each_constant_is_its_row_of_the_table() {
        let fields =
            |it: &Mode| (it.name, it.width, it.height, it.header, it.band, it.colour, it.lines, it.lead_in, it.layouts);
        for constant in [Mode::PD120, Mode::PD180, Mode::ROBOT36] {
            assert_eq!(fields(constant), fields(constant.slug.parse().unwrap()));
        }
    }

    #[test]
    fn a_mode_is_found_by_its_slug_or_its_name() {
        for mode in Mode::all() {
            assert_eq!(mode.slug.parse(), Ok(mode));
            assert_eq!(mode.name.parse(), Ok(mode));
        }
        assert!("pd121".parse::<&Mode>().unwrap_err().to_string().contains("sstvd modes"));
    }
}
