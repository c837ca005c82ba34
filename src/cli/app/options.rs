//! The app's options, and the config that comes of them.

use serde::Deserialize;
use toml_edit::{Array, Value};

use super::supervisor::{Broker, Position, Surroundings};
use crate::cli::setup::{Bands, follow_cubesats};
use crate::config::Draft;
use crate::daemon::Settings;

const PICTURES: &str = "/media/sstvd";
/// The port is the Supervisor's default for a page in the sidebar, and the address is the Supervisor's own.
const INGRESS_LISTEN: &str = "0.0.0.0:8099";
const INGRESS_CLIENT: &str = "172.30.32.2";

/// `packaging/home-assistant/sstvd/config.yaml` has the same keys.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Options {
    callsign: Option<String>,
    bands: Bands,
    cubesats: bool,
    rtl_tcp: Option<String>,
    mqtt_host: Option<String>,
    mqtt_port: Option<u16>,
    mqtt_username: Option<String>,
    mqtt_password: Option<String>,
    /// Its keys come before all else.
    more_config: Toml,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a list of lines")]
enum Toml {
    Lines(Vec<String>),
    /// As release 0.3 stored it.
    Text(String),
}

impl Default for Toml {
    fn default() -> Self {
        Self::Lines(Vec::new())
    }
}

impl Options {
    pub fn settings(&self, surroundings: &Surroundings) -> anyhow::Result<Settings> {
        let draft = self.draft(surroundings)?;
        let mut settings = draft.settings()?;
        // The page is reached through Home Assistant, at an address that is not known here.
        if let Some(mqtt) = settings.mqtt.as_mut().filter(|_| draft.get("web", "url").is_none()) {
            mqtt.page_link = None;
        }
        Ok(settings)
    }

    pub(super) fn config_text(&self, surroundings: &Surroundings) -> Option<String> {
        Some(self.draft(surroundings).ok()?.text().to_owned())
    }

    fn draft(&self, surroundings: &Surroundings) -> anyhow::Result<Draft> {
        let mut draft = match &self.more_config {
            Toml::Lines(lines) => Draft::new(&lines.join("\n"))?,
            Toml::Text(text) => Draft::new(text)?,
        };
        if ["device", "command", "file"].iter().all(|key| draft.get("source", key).is_none()) {
            fill(&mut draft, "source", [("rtl_tcp", filled(&self.rtl_tcp).map(Value::from))])?;
        }
        fill(&mut draft, "station", [("callsign", filled(&self.callsign).map(Value::from))])?;
        fill(&mut draft, "output", [("directory", Some(PICTURES.into()))])?;
        let client = Array::from_iter([INGRESS_CLIENT]);
        fill(&mut draft, "web", [("listen", Some(INGRESS_LISTEN.into())), ("allow_from", Some(client.into()))])?;
        if ["frequency_hz", "command", "file"].iter().all(|key| draft.get("source", key).is_none()) {
            self.bands.write(&mut draft)?;
        }
        if let Some(host) = filled(&self.mqtt_host) {
            let (username, password) = (filled(&self.mqtt_username), filled(&self.mqtt_password));
            add_broker(&mut draft, Broker { host, port: self.mqtt_port, ssl: None, username, password })?;
        }
        if let Some(position) = surroundings.position.filter(|_| draft.get("station", "locator").is_none()) {
            try_change(&mut draft, |draft| add_position(draft, position));
        }
        if let Some(broker) = surroundings.broker.clone().filter(|_| draft.get("mqtt", "host").is_none()) {
            try_change(&mut draft, |draft| add_broker(draft, broker.clone()));
        }
        // These wait for what the Supervisor has yet to give.
        if draft.get("mqtt", "host").is_none() {
            draft.set_aside("mqtt", "no broker");
        } else {
            fill(&mut draft, "mqtt", [("accept_commands", Some(true.into()))])?;
        }
        if draft.get("station", "latitude").or(draft.get("station", "locator")).is_none() {
            draft.set_aside("satellite", "no position");
        }
        if self.cubesats {
            follow_cubesats(&mut draft)?;
        }
        Ok(draft)
    }
}

/// The form can leave an option as empty text.
fn filled(text: &Option<String>) -> Option<String> {
    text.clone().filter(|text| !text.is_empty())
}

/// Sets the keys that are not set.
fn fill<const N: usize>(draft: &mut Draft, section: &str, values: [(&str, Option<Value>); N]) -> anyhow::Result<()> {
    for (key, value) in values {
        if let Some(value) = value.filter(|_| draft.get(section, key).is_none()) {
            draft.set(section, key, value)?;
        }
    }
    Ok(())
}

/// A reply that the config would refuse must not stop reception, so it is left out.
fn try_change(draft: &mut Draft, change: impl Fn(&mut Draft) -> anyhow::Result<()>) {
    let is_sound = |mut draft: Draft| change(&mut draft).is_ok() && draft.settings().is_ok();
    if Draft::new("").is_ok_and(is_sound) {
        let _ = change(draft);
    }
}

fn add_position(draft: &mut Draft, Position { latitude, longitude, elevation }: Position) -> anyhow::Result<()> {
    let values = [("latitude", Some(latitude)), ("longitude", Some(longitude)), ("altitude_m", elevation)];
    fill(draft, "station", values.map(|(key, number)| (key, number.map(Value::from))))
}

fn add_broker(draft: &mut Draft, Broker { host, port, ssl, username, password }: Broker) -> anyhow::Result<()> {
    let login = [("username", username), ("password", password)];
    fill(
        draft,
        "mqtt",
        [("host", Some(host.into())), ("port", port.map(|it| i64::from(it).into())), ("tls", ssl.map(Value::from))],
    )?;
    fill(draft, "mqtt", login.map(|(key, text)| (key, text.map(Value::from))))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn settings(options: serde_json::Value, surroundings: serde_json::Value) -> Settings {
        serde_json::from_value::<Options>(options)
            .unwrap()
            .settings(&serde_json::from_value(surroundings).unwrap())
            .unwrap()
    }

    #[test]
    fn no_option_is_needed_and_those_that_are_set_come_before_the_supervisor() {
        let bare = settings(
            json!({ "cubesats": true, "callsign": "", "more_config": "mqtt.share_receptions = true" }),
            json!({}),
        );
        assert_eq!(bare.source.frequencies_hz(), crate::orbit::ISS_FREQUENCIES_HZ);
        assert!(bare.mqtt.is_none() && bare.orbit.is_none() && bare.output.directory.starts_with("/media"));
        assert_eq!(bare.web.unwrap().allow_from.unwrap(), [std::net::Ipv4Addr::new(172, 30, 32, 2)]);

        let known = json!({ "broker": { "host": "core-mosquitto", "username": "u" }, "position": { "latitude": 48.2, "longitude": 16.4 } });
        let given = settings(json!({ "cubesats": true }), known.clone());
        assert!(given.mqtt.unwrap().host == "core-mosquitto" && given.orbit.unwrap().others.len() == 9);
        let own =
            settings(json!({ "mqtt_host": "pi", "bands": "70cm", "more_config": "station.locator = 'IO91'" }), known);
        assert_eq!((own.source.frequencies_hz(), own.operator.locator), (&[437.55e6][..], "IO91".parse().ok()));
        assert!(own.mqtt.is_some_and(|it| it.host == "pi" && it.login.is_none() && it.page_link.is_none()));

        let absurd =
            settings(json!({}), json!({ "broker": { "host": "" }, "position": { "latitude": 91, "longitude": 0 } }));
        assert!(absurd.mqtt.is_none() && absurd.orbit.is_none());
    }

    #[test]
    fn more_config_is_a_list_of_lines_and_commands_are_on_unless_it_says_otherwise() {
        let known =
            json!({ "broker": { "host": "core-mosquitto" }, "position": { "latitude": 48.2, "longitude": 16.4 } });
        let lines = json!(["[mqtt]", "accept_commands = false", "[[satellite]]", "name = 'UmKA-1'"]);
        let own = settings(json!({ "more_config": lines, "rtl_tcp": "attic.local" }), known.clone());
        assert!(!own.mqtt.unwrap().accepts_commands && own.orbit.unwrap().others.len() == 1);
        assert!(format!("{:?}", own.source).contains(r#"RtlTcp(Address { host: "attic.local", port: 1234 })"#));
        assert!(settings(json!({ "more_config": [] }), known).mqtt.unwrap().accepts_commands);
    }

    #[test]
    fn the_apps_files_have_this_version_and_every_option() {
        let config = include_str!("../../../packaging/home-assistant/sstvd/config.yaml");
        let words = include_str!("../../../packaging/home-assistant/sstvd/translations/en.yaml");
        assert!(config.contains(&format!("\nversion: \"{}\"\n", env!("CARGO_PKG_VERSION"))));
        let schema =
            config.split_once("\nschema:\n").unwrap().1.lines().map(|line| line.trim().split_once(':').unwrap().0);
        let keys: Vec<String> = schema
            .inspect(|key| assert!(words.contains(&format!("  {key}:\n"))))
            .map(|key| format!("`{key}`"))
            .collect();
        let refusal = serde_json::from_value::<Options>(json!({ "other": 1 })).err().unwrap().to_string();
        assert!(refusal.ends_with(&format!("one of {}", keys.join(", "))), "{refusal}");
    }
}
