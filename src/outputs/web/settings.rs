//! Where the page is served, and to whom.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4};

use super::hosts;

/// Loopback: the page is shown to the network only when the operator says so.
pub(crate) const DEFAULT_LISTEN: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 8580));

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    pub listen: SocketAddr,
    /// The only clients that are served, if there is such a list.
    pub allow_from: Option<Vec<IpAddr>>,
    /// The host of the address that the operator has given the page.
    pub url_host: Option<String>,
}

impl Settings {
    pub fn open_to_all(listen: SocketAddr) -> Self {
        Self { listen, allow_from: None, url_host: None }
    }

    pub(super) fn admits(&self, client: IpAddr) -> bool {
        self.allow_from.as_ref().is_none_or(|allowed| allowed.contains(&client.to_canonical()))
    }

    /// Whether a client that has been admitted may use this `Host`. One that the operator has listed may use any.
    pub(super) fn answers_to(&self, host: &[u8]) -> bool {
        self.allow_from.is_some() || hosts::is_own(host, &hosts::machine_name(), self.url_host.as_deref())
    }
}

/// The address that others are told. A Raspberry Pi answers to its name under `.local`.
pub(crate) fn link(address: SocketAddr) -> String {
    let machine = hosts::machine_name();
    link_by_name(address, &if machine.contains('.') { machine } else { machine + ".local" })
}

/// Where a browser on this machine finds the page.
pub(crate) fn local_link(address: SocketAddr) -> String {
    link_by_name(address, "localhost")
}

/// The name stands for an address that means every interface.
fn link_by_name(address: SocketAddr, name: &str) -> String {
    if address.ip().is_unspecified() {
        format!("http://{name}:{}/", address.port())
    } else {
        format!("http://{address}/")
    }
}
