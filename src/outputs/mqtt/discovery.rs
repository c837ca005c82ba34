//! The message that makes the station appear in Home Assistant as one device.

use rumqttc::Publish;
use serde_json::{Map, Value, json};

use super::settings::Settings;
use super::size::HEADER_BYTES;
use super::topics::{ONLINE, PASS_ENDED, PASS_STARTED, PICTURE_EVENT, Topic};
use crate::outputs::notification::HighlightKind;
use crate::status::Handover;
use crate::util::text::slug;

/// The entities that need a position.
const PASS_ENTITIES: [&str; 9] = [
    "next_pass",
    "last_pass",
    "satellite_heard",
    "pass_carrier_to_noise",
    "crystal_error",
    "azimuth",
    "elevation",
    "doppler",
    "resume_downloads",
];
/// Those that send commands.
const COMMAND_ENTITIES: [&str; 2] = ["listening", "resume_downloads"];

pub(super) struct DiscoveryMessage {
    pub topic: String,
    pub payload: String,
    birth_topic: String,
}

impl DiscoveryMessage {
    pub fn new(settings: &Settings, has_passes: bool) -> Option<Self> {
        let prefix = settings.discovery_prefix.as_ref()?;
        let (id, version) = (settings.unique_id(), env!("CARGO_PKG_VERSION"));
        let mut components = Map::new();
        let of_channels: Vec<_> =
            settings.channels.iter().map(|name| (format!("channel_{}", slug(name)), name)).collect();
        let of_channels = of_channels
            .iter()
            .map(|(key, name)| (key.as_str(), name.as_str(), "radio", channel_entity(settings, name)));
        let mut all: Vec<(&str, &str, &str, Value)> = entities(settings);
        all.extend(of_channels);
        let mut keys: Vec<&str> = all.iter().map(|(key, ..)| *key).collect();
        for (key, name, icon, mut component) in all {
            if !has_passes && PASS_ENTITIES.contains(&key)
                || !settings.accepts_commands && COMMAND_ENTITIES.contains(&key)
            {
                // A component that has only its platform is removed, where one that is left out would stay.
                components.insert(key.to_owned(), json!({ "platform": component["platform"] }));
                continue;
            }
            let entity = format!("{id}_{key}").replace('-', "_").to_ascii_lowercase();
            component["default_entity_id"] = format!("{}.{entity}", component["platform"].as_str()?).into();
            component["unique_id"] = format!("{id}-{key}").into();
            component["name"] = name.into();
            component["icon"] = format!("mdi:{icon}").into();
            components.insert(key.to_owned(), component);
        }
        let mut payload = json!({
            "device": {
                "identifiers": [id],
                "name": format!("sstvd {}", settings.station),
                "model": "SSTV ground station",
                "sw_version": version,
            },
            "origin": { "name": "sstvd", "sw_version": version },
            "components": components,
            // These hold for every component that does not give its own.
            "state_topic": settings.topic(Topic::Status),
            "qos": 1,
        });
        if let Some(link) = &settings.page_link {
            payload["device"]["configuration_url"] = link.as_str().into();
        }
        let topic = format!("{prefix}/device/{id}/config");
        // A broker hangs up on a message that is over its limit, and would then get no picture either.
        while HEADER_BYTES + topic.len() + payload.to_string().len() > settings.max_packet_bytes {
            let key = keys.pop()?;
            tracing::warn!("Home Assistant is not told of {key}, for want of room; raise mqtt.max_packet_bytes");
            payload["components"].as_object_mut()?.remove(key);
        }
        Some(Self { topic, payload: payload.to_string(), birth_topic: settings.birth_topic()? })
    }

    pub fn is_asked_for_by(&self, message: &Publish) -> bool {
        message.topic == self.birth_topic && message.payload == ONLINE
    }
}

/// A channel's last picture, with its facts as attributes.
fn channel_entity(settings: &Settings, name: &str) -> Value {
    let facts =
        ["channel", "callsign", "mode", "start", "snr_db"].map(|field| format!("'{field}': value_json.{field}"));
    json!({
        "platform": "image", "image_topic": settings.channel_topic(name, Topic::Image), "content_type": "image/png",
        "json_attributes_topic": settings.channel_topic(name, Topic::Picture),
        "json_attributes_template": format!("{{{{ {{ {} }} | tojson }}}}", facts.join(", ")),
    })
}

/// Each entity's key, name, icon and settings, with the least needed last. A template that gives `None` makes its sensor unknown.
fn entities(settings: &Settings) -> Vec<(&'static str, &'static str, &'static str, Value)> {
    // Pictures have no availability, so that they stay on the dashboard while the station is down.
    let image = |topic, content_type| json!({ "platform": "image", "image_topic": settings.topic(topic), "content_type": content_type });
    let from_status = |platform, expression: &str, mut details: Value| {
        details["platform"] = Value::from(platform);
        details["availability_topic"] = settings.topic(Topic::Availability).into();
        details["value_template"] = format!("{{{{ {expression} }}}}").into();
        details
    };
    let sensor = |expression: &str, details| from_status("sensor", expression, details);
    let measurement = |expression: &str, unit| {
        sensor(expression, json!({ "unit_of_measurement": unit, "state_class": "measurement" }))
    };
    let attributes = |expression: &str, mut entity: Value| {
        entity["json_attributes_topic"] = settings.topic(Topic::Status).into();
        entity["json_attributes_template"] = format!("{{{{ ({expression}) | tojson }}}}").into();
        entity
    };
    let problem = |part| {
        let details = json!({ "device_class": "problem", "entity_category": "diagnostic" });
        let part = format!("value_json.{part}");
        attributes(&part, from_status("binary_sensor", &format!("'OFF' if {part}.ok else 'ON'"), details))
    };
    let states = ["starting", "listening", "receiving", "no_radio", "standby", "paused", "stopped"];
    let event_types =
        [PICTURE_EVENT, PASS_ENDED, PASS_STARTED].into_iter().chain(Handover::EVENT_TYPES).map(Value::from);
    let event_types: Value = event_types.chain(HighlightKind::ALL.map(|highlight| json!(highlight))).collect();
    let event = json!({ "platform": "event", "state_topic": settings.topic(Topic::Event), "event_types": event_types });
    // From the sidecar, which is published even while the disk fails, and cleared when the archive is emptied.
    let last_picture = json!({
        "platform": "sensor", "state_topic": settings.topic(Topic::Picture), "device_class": "timestamp",
        "value_template": "{{ value_json.start if value else None }}",
    });
    let mode = "value_json.mode or (value_json.last_picture.mode if value_json.last_picture else None)";
    let next =
        sensor("value_json.next_pass.rise if value_json.next_pass else None", json!({ "device_class": "timestamp" }));
    let of_last = |field| format!("value_json.last_pass.{field} if value_json.last_pass else None");
    let last = sensor(
        &of_last("outcome"),
        json!({ "device_class": "enum", "options": ["missed", "nothing", "carrier", "pictures"] }),
    );
    let heard = format!("{{True: 'ON', False: 'OFF'}}.get({})", of_last("satellite_heard"));
    let state = sensor("value_json.state", json!({ "device_class": "enum", "options": states }));
    let progress = sensor("value_json.progress_percent or 0", json!({ "unit_of_measurement": "%" }));
    let pictures = sensor("value_json.counters.archived_pictures", json!({ "state_class": "total" }));
    // A radio that goes round several frequencies would otherwise fill the history.
    let megahertz = "(([value_json.frequency_hz] if value_json.state == 'receiving' and value_json.frequency_hz \
                     else value_json.frequencies_hz) | map('multiply', 0.000001) | map('round', 3) | join(', ')) or None";
    let lost = sensor("value_json.counters.lost_pictures", json!({ "entity_category": "diagnostic" }));
    let overhead = |field, unit| {
        let of_overhead = format!("value_json.overhead.{field} if value_json.overhead else None");
        attributes(
            "{'satellite': value_json.overhead.satellite if value_json.overhead else None}",
            sensor(&of_overhead, json!({ "unit_of_measurement": unit })),
        )
    };
    let listening = from_status(
        "switch",
        "'OFF' if value_json.state == 'paused' else 'ON'",
        json!({ "command_topic": settings.topic(Topic::Listening) }),
    );
    let resume = json!({
        "platform": "button", "command_topic": settings.topic(Topic::ResumeDownloads), "entity_category": "config",
        "availability_topic": settings.topic(Topic::Availability),
    });
    vec![
        ("picture", "Picture", "image", image(Topic::Image, "image/png")),
        ("preview", "Preview", "image-sync", image(Topic::Preview, "image/jpeg")),
        ("best", "Best picture", "star", image(Topic::Best, "image/png")),
        ("event", "Event", "bell", event),
        ("last_picture", "Last picture", "history", last_picture),
        (
            "satellite",
            "Satellite",
            "satellite-variant",
            sensor("value_json.last_picture.satellite if value_json.last_picture else None", json!({})),
        ),
        ("state", "State", "satellite-uplink", state),
        ("progress", "Progress", "progress-download", progress),
        ("mode", "Mode", "sine-wave", sensor(mode, json!({}))),
        ("signal", "Signal", "signal", measurement("value_json.signal.level_dbfs", "dBFS")),
        ("carrier_to_noise", "Carrier to noise", "waveform", measurement("value_json.signal.cnr_db", "dB")),
        ("gain", "Gain", "tune-vertical", measurement("value_json.gain_db", "dB")),
        ("headroom", "Headroom", "gauge", measurement("value_json.signal.headroom_db", "dB")),
        ("pictures", "Pictures", "image-multiple", pictures),
        ("slides", "Slides", "view-grid", sensor("value_json.counters.slides", json!({}))),
        ("frequency", "Frequency", "radio-tower", sensor(megahertz, json!({}))),
        ("lost_pictures", "Lost pictures", "image-off", lost),
        ("radio", "Radio", "antenna", problem("radio")),
        ("disk", "Disk", "micro-sd", problem("disk")),
        ("next_pass", "Next pass", "space-station", attributes("value_json.next_pass or {}", next)),
        ("last_pass", "Last pass", "orbit", attributes("value_json.last_pass or {}", last)),
        ("satellite_heard", "Satellite heard", "ear-hearing", from_status("binary_sensor", &heard, json!({}))),
        ("pass_carrier_to_noise", "Best carrier to noise", "waveform", measurement(&of_last("best_cnr_db"), "dB")),
        ("crystal_error", "Crystal error", "tune", measurement(&of_last("crystal_error_ppm"), "ppm")),
        ("listening", "Listening", "radio", listening),
        ("resume_downloads", "Resume downloads", "cloud-download", resume),
        ("azimuth", "Azimuth", "compass-outline", overhead("azimuth_deg", "°")),
        ("elevation", "Elevation", "angle-acute", overhead("elevation_deg", "°")),
        ("doppler", "Doppler shift", "sine-wave", overhead("doppler_hz", "Hz")),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_entities_make_way_if_the_message_would_not_fit_the_brokers_limit() {
        let channels = (0..16).map(|number| format!("net {number}")).collect();
        let settings = Settings { accepts_commands: true, channels, ..super::super::testing::settings(1883) };
        for (max_packet_bytes, has_channels) in [(2_000_000, true), (10_000, false)] {
            let message = DiscoveryMessage::new(&Settings { max_packet_bytes, ..settings.clone() }, true).unwrap();
            assert!(HEADER_BYTES + message.topic.len() + message.payload.len() <= max_packet_bytes);
            assert!(
                message.payload.contains("sstvd-iss-crystal_error") && message.payload.contains("sstvd-iss-listening")
            );
            assert_eq!(message.payload.contains("net 15"), has_channels);
        }
    }
}
