//! A server's name or address with its port, as a person writes it.

use std::net::{Ipv6Addr, TcpStream, ToSocketAddrs};
use std::time::Duration;
use std::{fmt, io};

/// No more of a name's addresses are tried, which bounds the wait.
const MOST_ADDRESSES: usize = 3;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Address {
    /// An IPv6 address has no brackets here.
    pub host: String,
    pub port: u16,
}

impl Address {
    /// The error continues a sentence. It does not repeat the text, which could be a URL with a password.
    pub fn parse(text: &str, default_port: u16) -> Result<Self, String> {
        let (host, port) = host_and_port(text).ok_or_else(|| {
            format!("must be a name or an address, with any port after it, such as \"192.168.1.10:{default_port}\"")
        })?;
        Ok(Self { host, port: port.unwrap_or(default_port) })
    }

    /// `timeout` is for each of the name's addresses.
    pub fn connect(&self, timeout: Duration) -> io::Result<TcpStream> {
        let mut connected = Err(io::ErrorKind::NotFound.into());
        for address in (self.host.as_str(), self.port).to_socket_addrs()?.take(MOST_ADDRESSES) {
            connected = connected.or_else(|_| TcpStream::connect_timeout(&address, timeout));
        }
        connected
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(formatter, "[{host}]:{port}") } else { write!(formatter, "{host}:{port}") }
    }
}

/// Reads `host`, `host:port`, an IPv6 address, or one in brackets with a port.
pub(crate) fn host_and_port(text: &str) -> Option<(String, Option<u16>)> {
    let ipv6 = |text: &str| text.trim_matches(['[', ']']).parse::<Ipv6Addr>().ok().map(|it| it.to_string());
    let name = |text: &str| {
        let is_plain = text.chars().all(|c| c.is_alphanumeric() || ".-_".contains(c));
        (is_plain && !text.is_empty()).then(|| text.to_owned())
    };
    if let Some(host) = ipv6(text).or(name(text)) {
        return Some((host, None));
    }
    let (host, port) = text.rsplit_once(':')?;
    Some((ipv6(host).or(name(host))?, Some(port.parse().ok().filter(|&port| port != 0)?)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_read_with_or_without_its_port_and_anything_else_is_refused() {
        for (typed, shown) in [
            ("attic.local", "attic.local:7"),
            ("10.0.0.2:1234", "10.0.0.2:1234"),
            ("::1", "[::1]:7"),
            ("[::1]:9", "[::1]:9"),
        ] {
            assert_eq!([typed, shown].map(|it| Address::parse(it, 7).unwrap().to_string()), [shown; 2]);
        }
        for typed in ["", ":1234", "pi:", "pi:0", "pi:70000", "a b", "tcp://pi:1", "me:secret@pi", "pi\n:1"] {
            assert!(Address::parse(typed, 7).is_err_and(|error| !error.contains("secret")), "{typed}");
        }
    }
}
