//! Trying the broker out, without disturbing a station that is using it.

use std::time::{Duration, Instant};

use rumqttc::v5::mqttbytes::v5::{Packet, PubAckReason};
use rumqttc::{LastWill, QoS, v5};
use tokio::time::timeout;

use super::connection::Connection;
use super::discovery::DiscoveryMessage;
use super::error::Error;
use super::options::{options, options_v5};
use super::settings::Settings;
use super::size::MOST_RECEPTION_BYTES;
use super::topics::Topic;
use crate::util::address::Address;

/// A noisy PD120 picture as a PNG.
const PICTURE_BYTES: usize = 1_000_000;
/// Once a message is acknowledged, it may take this long to come back, plus twice the time that it took to send.
const ECHO_TIMEOUT: Duration = Duration::from_secs(3);
/// For connecting and having one small message answered.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
/// More than a packet takes beside its topic and payload.
const HEADER_ALLOWANCE_BYTES: usize = 16;

/// What is amiss with a broker that took the login. In MQTT 3.1.1 it acknowledges even the messages that it drops.
pub(crate) enum Finding {
    /// The station cannot even connect, since its will is retained.
    NoRetaining,
    /// A subscription to this topic was refused.
    NoSubscribing(String),
    NoDelivery,
    PictureDropped,
    /// A message of this many bytes, which a reception may have, did not come back.
    ReceptionDropped(usize),
    /// A message on this topic was refused.
    NoWriting(String),
    /// Other stations' receptions cannot be taken.
    NoVersion5,
    /// Nothing can show whether these are allowed. Mosquitto grants every subscription, and filters what it delivers.
    Unchecked {
        reading: Vec<String>,
        writing: Vec<String>,
    },
}

/// Logs in, sends itself messages of each size, and tries the topics outside its own. Nothing is left on the broker.
pub(crate) fn probe(settings: &Settings, has_passes: bool) -> Result<Vec<Finding>, Error> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(|cause| Error::new(format!("cannot start the MQTT client: {cause}")))?.block_on(async {
        let mut findings = Vec::from_iter(probe_delivery(settings).await?);
        if matches!(findings[..], [Finding::NoRetaining]) {
            return Ok(findings);
        }
        let mut writing = Vec::new();
        for (topic, attempts) in other_topics(settings, has_passes) {
            let mut is_allowed = Some(false);
            for (topic, payload) in attempts {
                if is_allowed == Some(false) {
                    is_allowed = may_write(settings, &topic, payload).await;
                }
            }
            match is_allowed {
                Some(true) => {}
                Some(false) => findings.push(Finding::NoWriting(topic)),
                None => writing.push(topic),
            }
        }
        if !settings.combine_with.is_empty() && may_write(settings, &own_topic(settings), String::new()).await.is_none()
        {
            findings.push(Finding::NoVersion5);
        }
        let receptions = settings.combine_with.iter().map(|station| settings.topic_of(station, Topic::Reception));
        let reading: Vec<String> = settings.birth_topic().into_iter().chain(receptions).collect();
        if !reading.is_empty() || !writing.is_empty() {
            findings.push(Finding::Unchecked { reading, writing });
        }
        Ok(findings)
    })
}

/// Whether anything listens at the broker's address. Nothing is sent to it.
pub(crate) fn reach(settings: &Settings) -> Result<(), Error> {
    let address = Address { host: settings.host.clone(), port: settings.port };
    address.connect(ANSWER_TIMEOUT).map(drop).map_err(|cause| {
        Error::new(format!(
            "nothing answers at {address} ({cause}); check the name and the port, and that the broker runs (Mosquitto \
             needs a `listener` line to serve other machines)"
        ))
    })
}

/// The station's own id would throw the station off the broker.
fn client_id() -> String {
    format!("sstvd-doctor-{:08x}", fastrand::u32(..))
}

fn own_topic(settings: &Settings) -> String {
    format!("{}/{}/doctor", settings.topic_prefix, settings.station)
}

async fn probe_delivery(settings: &Settings) -> Result<Option<Finding>, Error> {
    let (mut options, topic) = (options(settings, client_id())?, own_topic(settings));
    Connection::connect(settings, options.clone()).await?.disconnect().await;
    // An empty retained message only clears its topic.
    options.set_last_will(LastWill::new(&topic, "", QoS::AtLeastOnce, true));
    let Ok(mut connection) = Connection::connect(settings, options).await else {
        return Ok(Some(Finding::NoRetaining));
    };
    for wanted in settings.subscriptions().into_iter().chain([topic.clone()]) {
        if !connection.subscribe(&wanted).await? {
            connection.disconnect().await;
            return Ok(Some(Finding::NoSubscribing(wanted)));
        }
    }
    let packet_bytes = settings.max_packet_bytes.min(MOST_RECEPTION_BYTES as usize);
    let most_bytes = packet_bytes.saturating_sub(topic.len() + HEADER_ALLOWANCE_BYTES);
    let has_receptions = settings.share_receptions || !settings.combine_with.is_empty();
    let finding = if !comes_back(&mut connection, &topic, 1).await {
        Some(Finding::NoDelivery)
    } else if !comes_back(&mut connection, &topic, PICTURE_BYTES.min(most_bytes)).await {
        Some(Finding::PictureDropped)
    } else if has_receptions && !comes_back(&mut connection, &topic, most_bytes).await {
        Some(Finding::ReceptionDropped(packet_bytes))
    } else {
        None
    };
    connection.disconnect().await;
    Ok(finding)
}

/// Each topic that an ACL may treat apart, with the harmless messages that try it. If any is allowed, so is the topic.
fn other_topics(settings: &Settings, has_passes: bool) -> Vec<(String, Vec<(String, String)>)> {
    let mut topics = Vec::new();
    if let Some(DiscoveryMessage { topic, payload, .. }) = DiscoveryMessage::new(settings, has_passes) {
        // Home Assistant ignores the first. The second is for an ACL that names just the one topic, where any other
        // payload would remove the device.
        let beside = format!("{}doctor", topic.trim_end_matches("config"));
        topics.push((topic.clone(), vec![(beside, String::new()), (topic, payload)]));
    }
    if settings.share_receptions {
        topics.push((settings.topic(Topic::Reception), vec![(settings.topic(Topic::Reception), String::new())]));
    }
    topics
}

/// Sends a message that is not retained. Only MQTT 5 tells of a refusal, so a broker without it gives `None`.
async fn may_write(settings: &Settings, topic: &str, payload: String) -> Option<bool> {
    let (client, mut events) = v5::AsyncClient::new(options_v5(settings, client_id()).ok()?, 1);
    client.try_publish(topic, v5::mqttbytes::QoS::AtLeastOnce, false, payload).ok()?;
    let answer = async {
        loop {
            if let v5::Event::Incoming(Packet::PubAck(answer)) = events.poll().await.ok()? {
                return Some(matches!(answer.reason, PubAckReason::Success | PubAckReason::NoMatchingSubscribers));
            }
        }
    };
    timeout(ANSWER_TIMEOUT, answer).await.ok()?
}

async fn comes_back(connection: &mut Connection, topic: &str, bytes: usize) -> bool {
    let began = Instant::now();
    if connection.publish(topic, false, vec![b'.'; bytes]).await.is_err() {
        return false;
    }
    let time_limit = ECHO_TIMEOUT + 2 * began.elapsed();
    let echo = async {
        while connection.listen().await.is_ok() {
            if connection.take_incoming().is_some_and(|message| message.topic == topic) {
                return true;
            }
        }
        false
    };
    timeout(time_limit, echo).await.unwrap_or(false)
}
