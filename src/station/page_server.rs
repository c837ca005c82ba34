//! Keeps the live page served, however long its address is taken or missing.

use crate::archive::Archive;
use crate::status::{Board, Health};
use crate::web::{Server, Settings};

pub(super) struct PageServer {
    settings: Settings,
    archive: Archive,
    board: Board,
    server: Option<Server>,
}

impl PageServer {
    pub fn new(settings: Settings, archive: Archive, board: Board) -> Self {
        let mut page = Self { settings, archive, board, server: None };
        page.ensure_running();
        page
    }

    pub fn url(&self) -> Option<String> {
        self.server.as_ref().map(Server::url)
    }

    /// Starts the server, unless it runs.
    pub fn ensure_running(&mut self) {
        if self.server.as_ref().is_some_and(Server::is_running) {
            return;
        }
        let started = Server::start(&self.settings, self.board.clone(), self.archive.clone());
        let health = started.as_ref().map_or_else(|error| Health::failing(error.to_string()), |_| Health::OK);
        health.warn_if_new(self.board.status().web.as_ref());
        self.board.update(|status| status.web = Some(health));
        self.server = started.ok();
    }
}
