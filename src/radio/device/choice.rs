//! Which radio some arguments name. A driver ignores the keys that it does not know, and then opens the first.

use soapysdr::Args;

use super::open::capture_logging;

#[derive(Debug, Default, PartialEq)]
pub(super) struct Choice {
    pub serial: Option<String>,
    /// Why it may not be the radio that was meant.
    pub warning: Option<String>,
}

impl Choice {
    /// Call it before the radio is opened, since many drivers do not list one that is in use.
    pub fn of(arguments: &str) -> Self {
        capture_logging();
        Self::among(&soapysdr::enumerate(arguments).unwrap_or_default(), &arguments.into())
    }

    fn among(listed: &[Args], asked: &Args) -> Self {
        let Some(first) = listed.first() else { return Self::default() };
        let unmet = asked.iter().filter(|(key, value)| first.get(key) != Some(value));
        let unmet: Vec<&str> = unmet.map(|(key, _)| key).collect();
        // Other drivers take settings among their arguments, and do not list those.
        let doubt = if first.get("driver") == Some("rtlsdr") && !unmet.is_empty() {
            Some(format!("the driver ignores {} in source.device, and chooses only by serial", unmet.join(" and ")))
        } else {
            (listed.len() > 1).then(|| format!("{} radios match source.device, and the first is used", listed.len()))
        };
        Self {
            serial: first.get("serial").map(str::to_owned),
            warning: doubt.map(|doubt| format!("{doubt}; `sstvd devices` prints the line for each radio")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ignored_key_or_a_second_match_is_warned_of() {
        let warning = |listed: &[&str], asked: &str| {
            let listed: Vec<Args> = listed.iter().map(|&it| it.into()).collect();
            Choice::among(&listed, &asked.into()).warning.unwrap_or_default()
        };
        let dongles = ["driver=rtlsdr,serial=1", "driver=rtlsdr,serial=2"];
        assert!(warning(&dongles, "driver=rtlsdr,index=1,serail=2").contains("ignores index and serail"));
        assert!(warning(&dongles, "driver=rtlsdr").starts_with("2 radios match"));
        assert_eq!(warning(&dongles[1..], "driver=rtlsdr,serial=2"), "");
        assert_eq!(warning(&["driver=remote,serial=1"], "driver=remote,remote:timeout=1000000"), "");
    }
}
