//! The live page and the routes beside it. Everything is read-only.

mod disk;
mod export;
mod files;
mod gallery;
mod hosts;
mod live;
mod monitoring;
mod passes;
mod reply;
mod routes;
mod server;
#[cfg(test)]
mod tests;

pub(crate) use server::{DEFAULT_LISTEN, Server, Settings, link};
