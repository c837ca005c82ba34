//! The `[web]` section.

use std::net::SocketAddr;

use super::document::Mistake;
use super::schema::WebKeys;
use super::value::url;
use crate::web::DEFAULT_LISTEN;

pub(super) fn read(keys: &WebKeys) -> Result<Option<SocketAddr>, Mistake> {
    let listen = keys.listen.get(|value| listen_address(value.as_str().unwrap_or_default()))?;
    Ok(keys.listen.section_is_present().then(|| listen.unwrap_or(DEFAULT_LISTEN)))
}

/// Where others find the page, with a `/` at the end.
pub(super) fn link(keys: &WebKeys) -> Result<Option<String>, Mistake> {
    let given = keys.url.get(url)?.map(|url| format!("{}/", url.trim_end_matches('/')));
    Ok(given.or(read(keys)?.map(crate::web::link)))
}

/// An address and a port. Where one is left out, it is the usual one.
pub(crate) fn listen_address(text: &str) -> Result<SocketAddr, String> {
    let text = text.trim().replace("localhost", "127.0.0.1");
    (text.parse().ok())
        .or_else(|| Some(SocketAddr::new(text.parse().ok()?, DEFAULT_LISTEN.port())))
        .or_else(|| Some(SocketAddr::new(DEFAULT_LISTEN.ip(), text.parse().ok()?)))
        .ok_or_else(|| {
            "must be like \"127.0.0.1:8580\" for this machine alone, or \"0.0.0.0:8580\" for the whole network".into()
        })
}
