//! An event as files for people: its slides under plain names, a contact sheet, and the picture for the ARISS award.

mod award;
mod sheet;

pub(crate) use award::Award;

use crate::archive::{self, Archive};
use crate::best_of::Event;

/// One file of an export. Its content is made only when it is read.
pub(crate) struct File {
    pub name: String,
    /// The index of its slide, or `None` for the contact sheet.
    pub slide: Option<usize>,
}

impl File {
    pub fn read(&self, archive: &Archive, event: &Event) -> Result<Vec<u8>, archive::Error> {
        match self.slide {
            Some(index) => event.slides[index].png(archive),
            None => Ok(sheet::contact_sheet(archive, event)),
        }
    }
}

/// The slides in the order sent, and then the contact sheet.
pub(crate) fn files(event: &Event) -> Vec<File> {
    let (stem, digits) = (stem(event), event.slides.len().to_string().len().max(2));
    let slide = |index: usize| File { name: format!("{stem}-slide-{:0digits$}.png", index + 1), slide: Some(index) };
    let sheet = File { name: format!("{stem}-contact-sheet.png"), slide: None };
    (0..event.slides.len()).map(slide).chain([sheet]).collect()
}

/// Such as `iss-2026-11-09`. A satellite's name is any text, so only its plain letters and digits are kept.
pub(crate) fn stem(event: &Event) -> String {
    let (name, day) = (event.satellite.to_ascii_lowercase(), event.days.start().to_string());
    let words = name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    words.chain([day.as_str()]).collect::<Vec<_>>().join("-")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_satellites_name_cannot_leave_the_folder() {
        let day = jiff::civil::date(2026, 11, 9);
        for (satellite, expected) in [("ISS", "iss-"), ("../UmKA 1/\"", "umka-1-"), ("УмКА", "")] {
            let event = Event { satellite: satellite.into(), days: day..=day, is_guess: false, slides: Vec::new() };
            assert_eq!(files(&event)[0].name, format!("{expected}2026-11-09-contact-sheet.png"));
        }
    }
}
