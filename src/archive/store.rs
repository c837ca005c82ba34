//! Giving a picture its name and its files.

use super::encoded::Encoded;
use super::error::{Result, warn_of};
use super::layout::{LATEST, LATEST_NAME};
use super::name::{Part, PictureId};
use super::root::Archive;
use super::sidecar::Sidecar;
use super::transaction::WriteLock;

impl Archive {
    /// Stores a picture under a name that no file has. After an error the call can be made
    /// again. A picture that is `owed` joins the outbox in the same step.
    pub fn store(&self, encoded: &Encoded, owed: bool) -> Result<(PictureId, Sidecar)> {
        let lock = self.lock()?;
        self.store_parts(&lock, encoded, owed, true).or_else(|error| {
            // Kept samples are many times the picture's size, so on a nearly full disk the picture alone may still fit.
            let stored = self.store_parts(&lock, encoded, owed, false)?;
            tracing::warn!("the picture was saved without its other files: {error}");
            Ok(stored)
        })
    }

    fn store_parts(&self, lock: &WriteLock, encoded: &Encoded, owed: bool, all: bool) -> Result<(PictureId, Sidecar)> {
        let mut sidecar = encoded.sidecar.clone();
        let mut id = PictureId::new(sidecar.start, &sidecar.mode);
        while self.is_taken(&id) {
            id = id.next();
        }
        let mut files = Vec::new();
        if all {
            files.extend(encoded.kept.iter().map(|(part, bytes)| (id.path_of(*part), &bytes[..])));
            let name = |part| encoded.kept.iter().any(|(kept, _)| *kept == part).then(|| id.file_name(part));
            [sidecar.unfiltered, sidecar.audio, sidecar.iq, sidecar.capture] =
                [Part::Unfiltered, Part::Audio, Part::Iq, Part::Capture].map(name);
        }
        let (json, name) = (sidecar.to_json(), id.to_string());
        files.push((id.path_of(Part::Png), &encoded.png));
        files.extend(all.then(|| (LATEST.to_owned(), &encoded.png[..])));
        files.push((LATEST_NAME.to_owned(), name.as_bytes()));
        if owed {
            files.extend(warn_of(self.next_in_outbox(&id)).map(|entry| (entry, &[][..])));
        }
        // The sidecar comes last, so whoever finds the picture also finds that it is owed.
        files.push((id.path_of(Part::Sidecar), &json));
        lock.write(&files)?;
        Ok((id, sidecar))
    }

    fn is_taken(&self, id: &PictureId) -> bool {
        // A combined picture is named after its first source, and can outlive it.
        self.has_files_of(id) || self.root.join(id.best_path_of(Part::Sidecar)).symlink_metadata().is_ok()
    }
}
