//! Reading the archive off the server's thread, so that a slow card does not freeze the live view.

use std::io;
use std::sync::Arc;

use tokio::sync::Mutex;

use crate::archive::Archive;

/// The archive, read by one request at a time.
#[derive(Clone)]
pub(super) struct Disk(Arc<Mutex<Archive>>);

impl Disk {
    pub fn new(archive: Archive) -> Self {
        Self(Arc::new(Mutex::new(archive)))
    }

    /// Requests wait at the lock, where one whose client leaves is simply dropped. Blocking tasks cannot be
    /// cancelled, and would pile up behind a stuck disk.
    pub async fn read<T: Send + 'static>(&self, read: impl FnOnce(&Archive) -> T + Send + 'static) -> io::Result<T> {
        let archive = Arc::clone(&self.0).lock_owned().await;
        Ok(tokio::task::spawn_blocking(move || read(&archive)).await?)
    }
}
