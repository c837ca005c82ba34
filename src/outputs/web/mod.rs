//! The live page and the routes beside it. Everything is read-only.

mod error;
mod export;
mod files;
mod gallery;
mod hosts;
mod live;
mod monitoring;
mod passes;
mod routes;
mod server;
mod settings;
#[cfg(test)]
mod tests;

pub(crate) use server::Page;
pub(crate) use settings::{DEFAULT_LISTEN, Settings, link};
