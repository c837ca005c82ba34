//! The signatures of one mode's pictures, in one file, so that a search opens no picture in vain.
//!
//! It is only a cache: what it lacks is worked out again from the pictures. A record is a picture's name, padded
//! with zeros, and then its signature. Records are appended, and the file is rewritten once most are of pictures
//! that have gone.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::{BufReader, Read, Write};

use super::signature::{self, Signature};
use super::stack::Stack;
use crate::archive::{Archive, Doing, FORMAT, PictureId, Result, STATE_DIRECTORY};

const NAME_BYTES: usize = 32;
const RECORD_BYTES: usize = NAME_BYTES + signature::BYTES;
/// How many pictures that it lacks are read for each new one, so that an archive copied in causes no long wait.
const MAX_CAUGHT_UP: usize = 24;

pub(super) struct Catalogue {
    signatures: HashMap<PictureId, Signature>,
}

impl Catalogue {
    /// The catalogue of `pictures`, among which is `new`.
    pub fn update(archive: &Archive, pictures: &[PictureId], new: &Stack) -> Result<Self> {
        let name = format!("{STATE_DIRECTORY}/signatures-{FORMAT}/{}", new.mode.slug());
        let path = archive.root.join(&name);
        let present: HashSet<_> = pictures.iter().collect();
        let mut signatures: HashMap<_, _> =
            records(File::open(&path).ok()).filter(|(id, _)| present.contains(id)).collect();
        let file_bytes = path.metadata().map_or(0, |metadata| metadata.len() as usize);
        let is_sound = file_bytes.is_multiple_of(RECORD_BYTES)
            && (1..=2 * signatures.len()).contains(&(file_bytes / RECORD_BYTES));

        // Those nearest in time are the likeliest to be of the same event.
        let mut lacking: Vec<_> = pictures.iter().filter(|id| **id != new.id && !signatures.contains_key(id)).collect();
        lacking.sort_by_key(|id| id.start().duration_since(new.id.start()).abs());
        lacking.truncate(MAX_CAUGHT_UP);
        let mut added = record(&new.id, &Signature::of(new));
        for id in lacking {
            // One that cannot be read is entered as blank, so that it is not tried for ever in place of others.
            let stack = Stack::of_picture(archive, new.mode, id);
            added.extend(record(id, &stack.map_or(Signature([0; signature::BYTES]), |stack| Signature::of(&stack))));
        }
        signatures.extend(records(Some(&added[..])));

        if is_sound {
            File::options()
                .append(true)
                .open(&path)
                .and_then(|mut file| file.write_all(&added))
                .doing("write", &path)?;
        } else {
            let all: Vec<u8> = pictures.iter().flat_map(|id| Some(record(id, signatures.get(id)?))).flatten().collect();
            archive.lock()?.write(&[(name, &all)])?;
        }
        Ok(Self { signatures })
    }

    /// The other wanted pictures that resemble one, the most alike first.
    pub fn most_like(&self, id: &PictureId, wanted: impl Fn(&PictureId) -> bool) -> Vec<(&PictureId, &Signature)> {
        let Some(ours) = self.signatures.get(id) else { return Vec::new() };
        let others = self.signatures.iter().filter(|(other, _)| *other != id && wanted(other));
        let mut like: Vec<_> =
            others.filter_map(|(other, theirs)| Some((ours.distance(theirs)?, other, theirs))).collect();
        like.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(b.1)));
        like.into_iter().map(|(_, other, signature)| (other, signature)).collect()
    }
}

fn record(id: &PictureId, signature: &Signature) -> Vec<u8> {
    let mut record = id.to_string().into_bytes();
    record.resize(NAME_BYTES, 0);
    record.extend(signature.0);
    record
}

/// The records that can be read. A power cut may have left the last one short, or zeroed.
fn records(file: Option<impl Read>) -> impl Iterator<Item = (PictureId, Signature)> {
    let mut file = file.map(BufReader::new);
    let whole = std::iter::from_fn(move || {
        let (file, mut name, mut cells) = (file.as_mut()?, [0; NAME_BYTES], [0; signature::BYTES]);
        file.read_exact(&mut name).and_then(|()| file.read_exact(&mut cells)).ok().map(|()| (name, cells))
    });
    whole.filter_map(|(name, cells)| {
        Some((str::from_utf8(&name).ok()?.trim_end_matches('\0').parse().ok()?, Signature(cells)))
    })
}
