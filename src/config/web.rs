//! The `[web]` section.

use std::net::{IpAddr, SocketAddr};

use axum::http::Uri;
use toml::de::DeValue;

use super::document::Mistake;
use super::schema::WebKeys;
use super::value::url;
use crate::outputs::web::{DEFAULT_LISTEN, Settings};

pub(super) fn read(keys: &WebKeys) -> Result<Option<Settings>, Mistake> {
    let listen = keys.listen.get(|value| listen_address(value.as_str().unwrap_or_default()))?;
    let settings = Settings {
        listen: listen.unwrap_or(DEFAULT_LISTEN),
        allow_from: keys.allow_from.get(addresses)?,
        url_host: keys.url.get(url)?.and_then(|url| Some(url.parse::<Uri>().ok()?.host()?.to_owned())),
    };
    Ok(keys.listen.section_is_present().then_some(settings))
}

fn addresses(value: &DeValue) -> Result<Vec<IpAddr>, String> {
    let list = value.as_array().filter(|list| !list.is_empty());
    let addresses = list.and_then(|list| list.iter().map(|it| it.get_ref().as_str()?.parse().ok()).collect());
    addresses.ok_or_else(|| "must be a list of IP addresses, such as [\"192.168.1.10\"]".to_owned())
}

/// Where others find the page, with a `/` at the end.
pub(super) fn link(keys: &WebKeys) -> Result<Option<String>, Mistake> {
    let given = keys.url.get(url)?.map(|url| format!("{}/", url.trim_end_matches('/')));
    Ok(given.or(read(keys)?.map(|settings| crate::outputs::web::link(settings.listen))))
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
