//! Trying the broker out, without disturbing a station that is using it.

use std::time::{Duration, Instant};

use rumqttc::{LastWill, QoS};
use tokio::time::timeout;

use super::connection::{Connection, runtime};
use super::error::Error;
use super::options::options;
use super::settings::Settings;

/// A noisy PD120 picture as a PNG.
const PICTURE_BYTES: usize = 1_000_000;
/// Once a message is acknowledged, it may take this long to come back, plus twice the time that it took to send.
const ECHO_TIMEOUT: Duration = Duration::from_secs(3);
/// More than a packet takes beside its topic and payload.
const HEADER_ALLOWANCE_BYTES: usize = 16;

/// What a broker that took the login passes on. It acknowledges even the messages that it drops.
pub(crate) enum Delivery {
    Everything,
    OnlySmallMessages,
    Nothing,
    /// The station cannot even connect, since its will is retained.
    NoRetaining,
    /// A subscription to this topic was refused.
    NoSubscribing(String),
}

/// Logs in, and sends itself a small message and a large one. Nothing is left on the broker.
pub(crate) fn probe(settings: &Settings) -> Result<Delivery, Error> {
    // The station's own id would throw the station off the broker.
    let mut options = options(settings, format!("sstvd-doctor-{:08x}", fastrand::u32(..)))?;
    let topic = format!("{}/{}/doctor", settings.topic_prefix, settings.station);
    let large_bytes = PICTURE_BYTES.min(settings.max_packet_bytes.saturating_sub(topic.len() + HEADER_ALLOWANCE_BYTES));
    runtime()?.block_on(async {
        Connection::connect(settings, options.clone()).await?.disconnect().await;
        // An empty retained message only clears its topic.
        options.set_last_will(LastWill::new(&topic, "", QoS::AtLeastOnce, true));
        let Ok(mut connection) = Connection::connect(settings, options).await else { return Ok(Delivery::NoRetaining) };
        for wanted in settings.subscriptions().into_iter().chain([topic.clone()]) {
            if !connection.subscribe(&wanted).await? {
                connection.disconnect().await;
                return Ok(Delivery::NoSubscribing(wanted));
            }
        }
        let delivery = if !comes_back(&mut connection, &topic, 1).await {
            Delivery::Nothing
        } else if !comes_back(&mut connection, &topic, large_bytes).await {
            Delivery::OnlySmallMessages
        } else {
            Delivery::Everything
        };
        connection.disconnect().await;
        Ok(delivery)
    })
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
