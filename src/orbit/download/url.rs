//! The address of a server of elements, which may hold a login or a token.

use std::fmt;

use ureq::http::Uri;

/// CelesTrak asks for exactly this host: the others redirect, which it counts as an error.
const CELESTRAK: &str = "https://celestrak.org/NORAD/elements/gp.php";
/// A shorter word is no secret, and would be found in every sentence.
const SHORTEST_SECRET_BYTES: usize = 4;

/// It is shown as its scheme, its host and its port alone. The default is CelesTrak's.
#[derive(Clone, PartialEq)]
pub(crate) struct ElementsUrl(String);

impl ElementsUrl {
    pub fn new(url: String) -> Self {
        Self(url)
    }

    /// The whole address, for the request and nothing else.
    pub(super) fn expose(&self) -> &str {
        &self.0
    }

    /// Makes text fit to show that may quote an address, or a part of this one, as a server's error page often does.
    pub(super) fn redact(&self, text: &str) -> String {
        let shorten = |word: &str| if word.contains("://") { origin(word) } else { word.to_owned() };
        let (text, shown) = (text.split(' ').map(shorten).collect::<Vec<_>>().join(" "), self.to_string());
        let is_separator = |letter: char| !letter.is_alphanumeric();
        let hide = |piece: &str| {
            let word = piece.trim_end_matches(is_separator);
            let is_public = word.len() < SHORTEST_SECRET_BYTES || shown.contains(word) || CELESTRAK.contains(word);
            if is_public || !self.0.contains(word) { piece.to_owned() } else { piece.replacen(word, "***", 1) }
        };
        text.split_inclusive(is_separator).map(hide).collect()
    }
}

impl Default for ElementsUrl {
    fn default() -> Self {
        Self(CELESTRAK.to_owned())
    }
}

impl fmt::Display for ElementsUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&origin(&self.0))
    }
}

impl fmt::Debug for ElementsUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

fn origin(url: &str) -> String {
    let parsed = || {
        let uri: Uri = url.parse().ok()?;
        let (scheme, authority) = (uri.scheme()?, uri.authority()?.as_str());
        // After a `/` in a password, what looks like the host is the login.
        let is_sure = authority.matches('@').count() == url.matches('@').count();
        is_sure.then_some(format!("{scheme}://{}", authority.rsplit('@').next()?))
    };
    parsed().unwrap_or_else(|| "orbit.elements_url".to_owned())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn only_the_server_is_shown() {
        for (url, shown) in [
            (CELESTRAK, "https://celestrak.org"),
            ("http://me:pass@[::1]:81/key/gp?token=1", "http://[::1]:81"),
            ("http://me:12/34@mirror/gp", "orbit.elements_url"),
            ("http://me:two words@mirror/gp", "orbit.elements_url"),
        ] {
            let url = ElementsUrl::new(url.to_owned());
            assert_eq!([url.to_string(), format!("{url:?}")], [shown; 2]);
        }
    }

    proptest! {
        #![proptest_config(crate::orbit::testing::seeded(64))]

        #[test]
        fn a_secret_is_hidden_wherever_it_stands_and_however_it_is_quoted(secret in "[0-9]{6}", more in "[ -~]{0,4}") {
            for place in ["{}@mirror/gp", "me:{}@mirror/gp", "mirror/{}/gp", "mirror/gp?token={}"] {
                let rest = place.replace("{}", &format!("{secret}{more}"));
                let url = ElementsUrl::new(format!("https://{rest}"));
                let text = url.redact(&format!("{url} or https://{rest} has no \"{rest}\" or {}", &secret[..5]));
                prop_assert!(!text.contains(&secret[..5]) && text.contains(" has no "), "{text}");
            }
        }
    }
}
