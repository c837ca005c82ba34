//! Which new pictures are worth telling a person of.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::archive::PictureId;
use crate::best_of::{EVENT_GAP, SlideReport};
use crate::outputs::{Compared, Highlight, HighlightKind, Notification};
use crate::util::rounding::tenths;

/// A slide has clearly improved once it has gained this much since it was last announced. Three like receptions do not.
const CLEAR_GAIN_DB: f32 = 2.0;
const MOST_REMEMBERED: usize = 1024;

/// The slides that have been announced. One that was announced longer ago than [`EVENT_GAP`] is new again.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Notified {
    /// A reception of each, and the slide's quality at the time. The newest come first.
    slides: VecDeque<(PictureId, f32)>,
}

impl Notified {
    pub fn add(&mut self, earlier: Self) {
        let lacking: Vec<_> = earlier.slides.into_iter().filter(|slide| !self.slides.contains(slide)).collect();
        self.slides.extend(lacking);
    }

    /// What a new picture brings.
    pub fn notify(&mut self, report: &SlideReport) -> Vec<Notification> {
        let first = report.begins_event.then_some(HighlightKind::FirstPicture);
        let slide = report.is_shown.then(|| self.note_slide(&report.picture, &report.pictures, report.quality_db));
        // A slide that came with a copy of the archive was announced by the station that heard it.
        let slide = slide.flatten().filter(|kind| !(report.was_found && *kind == HighlightKind::NewSlide));
        let highlights: Vec<HighlightKind> = first.into_iter().chain(slide).collect();
        let highlight = |&event_type: &HighlightKind| {
            Notification::Highlight(Highlight {
                event_type,
                file: report.file.clone(),
                receptions: report.receptions,
                complete: report.complete,
                snr_db: tenths(f64::from(report.snr_db)),
                picture: report.picture.relative_path(),
                start: report.sidecar.start,
                mode: report.sidecar.mode.clone(),
                satellite: report.sidecar.satellite.clone(),
                frequency_hz: report.sidecar.frequency_hz,
            })
        };
        let mut notifications: Vec<_> = highlights.iter().map(highlight).collect();
        let (picture, slide_file) = (report.picture.clone(), report.file.clone());
        notifications.push(Notification::Compared(Compared { picture, slide_file, highlights }));
        notifications
    }

    /// `sources` are the receptions of the slide that the picture `id` belongs to.
    fn note_slide(&mut self, id: &PictureId, sources: &[PictureId], quality_db: f32) -> Option<HighlightKind> {
        let is_recent = |earlier: &PictureId| id.timestamp().duration_since(earlier.timestamp()) < EVENT_GAP;
        let earlier = self.slides.iter().filter(|(source, _)| sources.contains(source) && is_recent(source));
        let highlight = match earlier.map(|(_, earlier_db)| *earlier_db).reduce(f32::max) {
            None => HighlightKind::NewSlide,
            Some(earlier_db) if quality_db >= earlier_db + CLEAR_GAIN_DB => HighlightKind::SlideImproved,
            Some(_) => return None,
        };
        self.slides.push_front((id.clone(), quality_db));
        self.slides.truncate(MOST_REMEMBERED);
        Some(highlight)
    }
}

#[cfg(test)]
mod tests {
    use super::HighlightKind::{NewSlide, SlideImproved};
    use super::*;

    #[test]
    fn a_slide_is_new_once_and_has_improved_at_each_clear_gain_however_slowly_that_comes() {
        let (mut notified, mut sources) = (Notified::default(), Vec::new());
        for (day, quality_db, highlight) in [
            ("1109", 20.0, Some(NewSlide)),
            ("1110", 21.2, None),
            ("1111", 22.1, Some(SlideImproved)),
            ("1112", 23.0, None),
            ("1201", 23.1, Some(NewSlide)),
        ] {
            let id: PictureId = format!("2026{day}T000000Z_robot36").parse().unwrap();
            sources.push(id.clone());
            assert_eq!(notified.note_slide(&id, &sources, quality_db), highlight, "{day}");
        }
    }
}
