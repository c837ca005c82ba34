//! Reading the archive off the outputs' thread, so that a slow card freezes neither the page nor the broker's pings.

use std::io;
use std::sync::Arc;

use tokio::sync::Semaphore;

use crate::archive::Archive;

/// Enough that one slow job holds up no other, and few enough to bound the memory and the cores that clients can take.
const JOBS_AT_ONCE: usize = 2;

/// A queue of work on the archive. Clones share it.
#[derive(Clone)]
pub(super) struct Disk {
    archive: Arc<Archive>,
    turns: Arc<Semaphore>,
}

impl Disk {
    pub fn new(archive: Archive) -> Self {
        Self { archive: Arc::new(archive), turns: Arc::new(Semaphore::new(JOBS_AT_ONCE)) }
    }

    /// See [`Archive::shows`], which reads nothing.
    pub fn shows(&self, channel: Option<&str>) -> bool {
        self.archive.shows(channel)
    }

    /// Requests wait for their turn here, where one whose client leaves is simply dropped. Blocking tasks cannot be
    /// cancelled, and would pile up behind a stuck disk.
    pub async fn read<T: Send + 'static>(&self, read: impl FnOnce(&Archive) -> T + Send + 'static) -> io::Result<T> {
        let Self { archive, turns } = self.clone();
        let turn = turns.acquire_owned().await.map_err(io::Error::other)?;
        let job = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            read(&archive)
        });
        Ok(job.await?)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_stuck_job_holds_up_no_other_and_keeps_its_turn_when_its_client_leaves() {
        let disk = Disk::new(Archive::new("unused"));
        let get_stuck = || {
            let (release, stuck) = mpsc::channel::<()>();
            assert!(disk.read(move |_| stuck.recv()).now_or_never().is_none());
            release
        };
        let first = get_stuck();
        assert_eq!(disk.read(|_| 1).await.unwrap(), 1);
        let _second = get_stuck();
        assert_eq!(disk.turns.available_permits(), 0);
        drop(first);
        assert_eq!(disk.read(|_| 2).await.unwrap(), 2);
    }
}
