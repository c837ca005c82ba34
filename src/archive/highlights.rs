//! What is worth telling of a new picture. What has been told, and what the broker is still owed, outlast a restart.

use std::collections::VecDeque;

use jiff::SignedDuration;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::error::{Result, warn_of};
use super::layout::STATE_DIRECTORY;
use super::listing::names;
use super::name::PictureId;
use super::quality::quality_db;
use super::root::Archive;
use super::sidecar::{Sidecar, to_json};
use super::transaction::remove_file;
use crate::util::rounding::tenths;

/// After this long with no picture a new event has begun, and a slide that was told of this long ago is new again.
const QUIET: SignedDuration = SignedDuration::from_hours(14 * 24);
/// A slide has clearly improved once it has gained this much since it was last told of. Three like receptions do not.
const CLEAR_GAIN_DB: f32 = 2.0;
/// How many pictures, and how many slides, are remembered.
const MOST_REMEMBERED: usize = 1024;
/// How many highlights wait for the broker. Past that the oldest go.
const MOST_OWED: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Highlight {
    /// The main satellite's first picture after two weeks with none.
    FirstPicture,
    NewSlide,
    SlideImproved,
}

impl Highlight {
    pub const ALL: [Self; 3] = [Self::FirstPicture, Self::NewSlide, Self::SlideImproved];
}

/// What a new picture has brought.
pub(crate) struct Tidings {
    pub id: PictureId,
    pub sidecar: Sidecar,
    /// Its slide at its best, which may be the picture itself.
    pub slide: SlideState,
    pub highlights: Vec<Highlight>,
}

pub(crate) struct SlideState {
    /// From the archive's root.
    pub file: String,
    receptions: usize,
    complete: bool,
    snr_db: f32,
}

#[derive(Default, Serialize, Deserialize)]
struct Told {
    pictures: VecDeque<PictureId>,
    /// A reception of each slide, and the slide's quality when it was last told of.
    slides: VecDeque<(PictureId, f32)>,
}

impl Archive {
    /// Call it once best-of has compared the picture. `None` if it has been told of before.
    pub fn tidings(&self, id: &PictureId) -> Result<Option<Tidings>> {
        let path = format!("{STATE_DIRECTORY}/told.json");
        let mut told: Told = self.read_json(&path).unwrap_or_default();
        if told.pictures.contains(id) {
            return Ok(None);
        }
        let sidecar = self.sidecar(id)?;
        let (slide, sources, quality_db) = match self.sum_of(id) {
            Some((name, sum)) => (
                SlideState {
                    file: name.relative_best_path(),
                    receptions: sum.sources.len(),
                    complete: sum.complete,
                    snr_db: sum.snr_db,
                },
                sum.sources.iter().filter_map(|source| source.id.as_own().cloned()).collect(),
                quality_db(&sum.row_snr_db),
            ),
            None => (
                SlideState {
                    file: id.relative_path(),
                    receptions: 1,
                    complete: sidecar.complete,
                    snr_db: sidecar.snr_db,
                },
                vec![id.clone()],
                quality_db(&sidecar.row_snr_db),
            ),
        };
        let mut highlights = Vec::new();
        if self.is_first_of_event(id, &sidecar)? {
            highlights.push(Highlight::FirstPicture);
        }
        if slide.receptions > 1 || self.is_slide_alone(id, &sidecar) {
            highlights.extend(told.note_slide(id, &sources, quality_db));
        }
        told.pictures.push_front(id.clone());
        told.pictures.truncate(MOST_REMEMBERED);
        warn_of(self.lock().and_then(|lock| lock.write(&[(path, &to_json(&told))])));
        Ok(Some(Tidings { id: id.clone(), sidecar, slide, highlights }))
    }

    fn is_first_of_event(&self, id: &PictureId, sidecar: &Sidecar) -> Result<bool> {
        let is_main = |sidecar: &Sidecar| self.series_of(sidecar.satellite.as_deref()) == self.series_of(None);
        let mut earlier = self.page(Some(id), MOST_REMEMBERED)?.into_iter().take_while(|it| is_recent(it, id));
        Ok(is_main(sidecar) && !earlier.any(|id| self.sidecar(&id).is_ok_and(|it| is_main(&it))))
    }

    /// Queues the events for the broker.
    pub fn owe_highlights(&self, Tidings { id, sidecar, slide, highlights }: &Tidings) -> Result<()> {
        for highlight in highlights {
            let event = json!({
                "event_type": highlight, "file": slide.file, "receptions": slide.receptions, "complete": slide.complete,
                "snr_db": tenths(f64::from(slide.snr_db)), "picture": id.relative_path(), "start": sidecar.start,
                "mode": sidecar.mode, "satellite": sidecar.satellite, "frequency_hz": sidecar.frequency_hz,
            });
            let name = format!("{id}_{}", event["event_type"].as_str().unwrap_or_default());
            self.lock()?.write(&[(owed_path(&name), &to_json(&event))])?;
        }
        self.owed_highlights()?.iter().rev().skip(MOST_OWED).try_for_each(|name| self.settle_highlight(name))
    }

    /// Their names, oldest first. Each is fit to be a level of a topic.
    pub fn owed_highlights(&self) -> Result<Vec<String>> {
        let mut names = names(&self.root.join(owed_path("")))?;
        names.retain(|name| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_'));
        names.sort();
        Ok(names)
    }

    pub fn owed_highlight(&self, name: &str) -> Result<serde_json::Map<String, Value>> {
        self.read_json(&owed_path(name))
    }

    pub fn settle_highlight(&self, name: &str) -> Result<()> {
        remove_file(&self.root.join(owed_path(name)))
    }
}

impl Told {
    /// `sources` are the receptions of the slide that the picture `id` belongs to.
    fn note_slide(&mut self, id: &PictureId, sources: &[PictureId], quality_db: f32) -> Option<Highlight> {
        let earlier = self.slides.iter().filter(|(told, _)| sources.contains(told) && is_recent(told, id));
        let highlight = match earlier.map(|(_, told_db)| *told_db).reduce(f32::max) {
            None => Highlight::NewSlide,
            Some(told_db) if quality_db >= told_db + CLEAR_GAIN_DB => Highlight::SlideImproved,
            Some(_) => return None,
        };
        self.slides.push_front((id.clone(), quality_db));
        self.slides.truncate(MOST_REMEMBERED);
        Some(highlight)
    }
}

fn is_recent(earlier: &PictureId, id: &PictureId) -> bool {
    id.timestamp().duration_since(earlier.timestamp()) < QUIET
}

fn owed_path(name: &str) -> String {
    format!("{STATE_DIRECTORY}/highlights/{name}")
}

#[cfg(test)]
mod tests {
    use super::Highlight::{FirstPicture, NewSlide, SlideImproved};
    use super::*;
    use crate::archive::testing::{archive, encoded, flat};

    #[test]
    fn a_slide_is_new_once_and_has_improved_at_each_clear_gain_however_slowly_that_comes() {
        let (mut told, mut sources) = (Told::default(), Vec::new());
        for (day, quality_db, highlight) in [
            ("1109", 20.0, Some(NewSlide)),
            ("1110", 21.2, None),
            ("1111", 22.1, Some(SlideImproved)),
            ("1112", 23.0, None),
            ("1201", 23.1, Some(NewSlide)),
        ] {
            let id: PictureId = format!("2026{day}T000000Z_robot36").parse().unwrap();
            sources.push(id.clone());
            assert_eq!(told.note_slide(&id, &sources, quality_db), highlight, "{day}");
        }
    }

    #[test]
    fn only_the_main_satellites_picture_after_two_quiet_weeks_is_a_first_and_none_is_told_twice() {
        let (_directory, archive) = archive();
        for (day, satellite, is_first) in [
            ("11-01", None, true),
            ("11-14", Some("ISS"), false),
            ("11-30", Some("UmKA-1"), false),
            ("12-01", None, true),
        ] {
            let mut picture = encoded(&flat(0), &format!("2026-{day}T00:00:00Z"));
            picture.sidecar.satellite = satellite.map(str::to_owned);
            let (id, _) = archive.store(&picture, false).unwrap();
            let tidings = archive.tidings(&id).unwrap().unwrap();
            assert_eq!(tidings.highlights, [FirstPicture, NewSlide][usize::from(!is_first)..], "{day}");
            archive.owe_highlights(&tidings).unwrap();
            assert!(archive.tidings(&id).unwrap().is_none());
        }
        let owed = archive.owed_highlights().unwrap();
        assert_eq!(owed.len(), 6);
        assert_eq!(archive.owed_highlight(&owed[0]).unwrap()["event_type"], "first_picture");
    }
}
