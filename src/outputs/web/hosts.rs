//! Which names the page answers to.
//!
//! A foreign web site can point a name of its own at this machine, and then read the page through its visitor's browser.
//! That is DNS rebinding, and only the request's `Host` gives it away.

use std::net::IpAddr;

use axum::http::uri::Authority;

/// The domains under which home networks name their machines. Nobody can register a name in them.
const HOME_DOMAINS: [&str; 6] = ["local", "lan", "home", "home.arpa", "internal", "localdomain"];

pub(super) fn machine_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

/// Whether a `Host` header is an IP address, `localhost`, a name of the `machine`, or the host of `web.url`.
pub(super) fn is_own(header: &[u8], machine: &str, url_host: Option<&str>) -> bool {
    let Ok(authority) = Authority::try_from(header) else { return false };
    let (host, machine) = (normalised(authority.host()), normalised(machine));
    let short_name = machine.split('.').next().unwrap_or_default();
    let is_at_home =
        host.split_once('.').is_some_and(|(name, domain)| name == short_name && HOME_DOMAINS.contains(&domain));
    host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        || ["localhost", &machine, short_name].contains(&host.as_str())
        || is_at_home
        || url_host.is_some_and(|name| normalised(name) == host)
}

fn normalised(name: &str) -> String {
    name.trim_end_matches('.').to_ascii_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_names_that_no_stranger_can_point_here_are_own() {
        let is_own = |host: &str| is_own(host.as_bytes(), "Pi.example.org", Some("ISS.example"));
        let addresses = ["127.0.0.1:8580", "192.0.2.7", "[::1]:8580", "LocalHost:1"];
        for host in
            addresses.into_iter().chain(["pi", "pi.example.org", "PI.local.:8580", "pi.home.arpa", "iss.example:443"])
        {
            assert!(is_own(host), "{host}");
        }
        let lookalikes =
            ["pi.evil.example", "pi.local.evil.example", "localhost.evil.example", "127.0.0.1.evil.example"];
        for host in
            lookalikes.into_iter().chain(["evil.example", "evil.local", "a.iss.example", "pi@evil.example", "", "a b"])
        {
            assert!(!is_own(host), "{host}");
        }
    }
}
