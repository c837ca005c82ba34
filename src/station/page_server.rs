//! Keeps the live page served on a thread of its own, however long its address is taken or missing.

use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::archive::Archive;
use crate::status::{Board, Health};
use crate::web::{self, Settings};

pub(super) struct PageServer {
    settings: Settings,
    archive: Archive,
    board: Board,
    running: Option<Running>,
}

/// The thread ends when this is dropped.
struct Running {
    url: String,
    /// Only a panic ends it.
    serving: JoinHandle<()>,
    _alive: oneshot::Sender<()>,
}

impl PageServer {
    pub fn new(settings: Settings, archive: Archive, board: Board) -> Self {
        let mut page = Self { settings, archive, board, running: None };
        page.ensure_running();
        page
    }

    pub fn url(&self) -> Option<String> {
        self.running.as_ref().map(|running| running.url.clone())
    }

    /// Starts the server, unless it runs.
    pub fn ensure_running(&mut self) {
        if self.running.as_ref().is_some_and(|running| !running.serving.is_finished()) {
            return;
        }
        let started = self.start();
        let health = started.as_ref().map_or_else(|error| Health::failing(error.to_string()), |_| Health::OK);
        health.warn_if_new(self.board.status().web.as_ref());
        self.board.update(|status| status.web = Some(health));
        self.running = started.ok();
    }

    fn start(&self) -> anyhow::Result<Running> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().thread_name("web-disk").build()?;
        let (listener, url) = runtime.block_on(web::bind(self.settings.listen))?;
        let serving =
            runtime.spawn(web::serve(listener, self.settings.clone(), self.board.clone(), self.archive.clone()));
        let (alive, dropped) = oneshot::channel();
        std::thread::Builder::new().name("web".into()).spawn(move || runtime.block_on(dropped))?;
        Ok(Running { url, serving, _alive: alive })
    }
}
