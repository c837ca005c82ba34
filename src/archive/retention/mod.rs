//! Removing old pictures, when the user has asked for it.

mod ledger;

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::listing::our_files;
use super::name::Part;
use super::transaction::remove_file;
use super::{Archive, BEST_DIRECTORY, PictureId, Result};
use ledger::Ledger;

/// How much to keep. The default keeps everything.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Retention {
    pub max_bytes: Option<u64>,
    pub max_age: Option<Duration>,
}

/// Holds an archive to its retention, for as long as the station runs.
pub(crate) struct Pruner {
    archive: Archive,
    retention: Retention,
    /// Read at the first pruning, since the disk may not be there at the start.
    ledger: Option<Ledger>,
    /// How far the ledger's running time has been counted.
    counted_to: Instant,
}

/// The bytes in the files of each picture that has a sidecar.
type Sizes = BTreeMap<PictureId, u64>;
/// For each combined picture, those of its sources that are still there.
type SourcesLeft = BTreeMap<PictureId, HashSet<PictureId>>;

impl Pruner {
    pub fn new(archive: Archive, retention: Retention) -> Self {
        Self { archive, retention, ledger: None, counted_to: Instant::now() }
    }

    /// Removes the pictures that are too old or too many, the first stored first, and returns their number. Those
    /// in `keep` stay, and so does the last stored. Writes nothing unless a picture has come or gone.
    pub fn prune(&mut self, keep: &[PictureId]) -> Result<usize> {
        self.prune_at(keep, Timestamp::now(), Instant::now())
    }

    fn prune_at(&mut self, keep: &[PictureId], now: Timestamp, steady_now: Instant) -> Result<usize> {
        if self.retention == Retention::default() {
            return Ok(0);
        }
        let archive = &self.archive;
        let mut pictures = Sizes::new();
        for day in archive.days()? {
            pictures.extend(sizes(&archive.root.join(day.to_string()))?.into_iter().filter(|(id, _)| id.day() == day));
        }
        let ledger = self.ledger.get_or_insert_with(|| Ledger::read(archive));
        ledger.run_for(steady_now.saturating_duration_since(self.counted_to));
        self.counted_to = steady_now;
        ledger.update(&pictures, now);

        let best = sizes(&archive.root.join(BEST_DIRECTORY))?;
        let mut total_bytes: u64 = pictures.values().chain(best.values()).sum();
        let keep: HashSet<_> = keep.iter().collect();
        let mut sources_left: Option<SourcesLeft> = None;
        let mut removed = 0;
        let mut failure = None;
        for (id, age) in ledger.ages_but_last(now).filter(|(id, _)| !keep.contains(id)) {
            let too_old = self.retention.max_age.is_some_and(|max_age| age > max_age);
            if too_old || self.retention.max_bytes.is_some_and(|max_bytes| total_bytes > max_bytes) {
                match archive.remove_picture(id) {
                    Ok(true) => {
                        total_bytes -= pictures.remove(id).unwrap_or(0);
                        let sources = sources_left.get_or_insert_with(|| archive.sources_of(&best, &pictures));
                        sources.values_mut().for_each(|sources| _ = sources.remove(id));
                        // A combined picture goes with the last of its sources.
                        while let Some((gone, _)) = sources.iter().find(|(_, sources)| sources.is_empty()) {
                            let gone = gone.clone();
                            sources.remove(&gone);
                            match archive.remove_best(&gone) {
                                Ok(()) => total_bytes -= best[&gone],
                                Err(error) => failure = Some(error),
                            }
                        }
                        removed += 1;
                    }
                    Ok(false) => {}
                    // One file that cannot go must not let the others fill the disk.
                    Err(error) => failure = Some(error),
                }
            }
        }
        if removed > 0 {
            tracing::info!("retention removed {removed} old pictures");
            ledger.update(&pictures, now);
        }
        ledger.write_if_changed(archive)?;
        failure.map_or(Ok(removed), Err)
    }
}

/// Notes how long the station ran after its last picture.
impl Drop for Pruner {
    fn drop(&mut self) {
        if let Some(ledger) = self.ledger.as_mut().filter(|_| self.retention.max_age.is_some()) {
            ledger.run_for(self.counted_to.elapsed());
            if let Err(error) = ledger.write(&self.archive) {
                tracing::warn!("pictures will be kept a little longer than asked: {error}");
            }
        }
    }
}

impl Archive {
    /// Removes a picture and the files that its sidecar names, unless the sidecar shows that it is not ours.
    fn remove_picture(&self, id: &PictureId) -> Result<bool> {
        let Ok(sidecar) = self.sidecar(id) else { return Ok(false) };
        let kept = [(Part::Unfiltered, sidecar.unfiltered), (Part::Audio, sidecar.audio), (Part::Iq, sidecar.iq)];
        let kept = kept.into_iter().filter_map(|(part, name)| name.and(Some(part)));
        // The sidecar goes last, so that a removal cut short is taken up again.
        for part in kept.chain([Part::Png, Part::Sidecar]) {
            remove_file(&self.root.join(id.path_of(part)))?;
        }
        // This fails, as it should, while the day holds anything at all.
        let _ = fs::remove_dir(self.root.join(id.day().to_string()));
        Ok(true)
    }

    fn sources_of(&self, best: &Sizes, pictures: &Sizes) -> SourcesLeft {
        let sources = |id: &PictureId| {
            let sources = self.best_sidecar(id).ok()?.sources.into_iter().map(|source| source.picture);
            Some((id.clone(), sources.filter(|source| pictures.contains_key(source)).collect()))
        };
        best.keys().filter_map(sources).collect()
    }
}

fn sizes(directory: &Path) -> Result<Sizes> {
    let bytes = |(id, part): &(PictureId, Part)| {
        directory.join(id.file_name(*part)).symlink_metadata().map_or(0, |metadata| metadata.len())
    };
    let files = our_files(directory)?;
    let pictures = files.chunk_by(|a, b| a.0 == b.0).filter(|files| matches!(files, [.., (_, Part::Sidecar)]));
    Ok(pictures.map(|files| (files[0].0.clone(), files.iter().map(bytes).sum())).collect())
}

#[cfg(test)]
mod tests;
