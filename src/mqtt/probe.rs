//! Trying the broker out, without disturbing a station that is using it.

use std::time::Duration;

use tokio::time::timeout;

use super::Settings;
use super::link::{Error, Link, runtime};
use super::options::options;

/// A noisy PD120 picture as a PNG.
const PICTURE_BYTES: usize = 1_000_000;
/// How long a message may take to come back, once it is acknowledged.
const ECHO: Duration = Duration::from_secs(3);

/// What a broker that took the login passes on. It acknowledges even the messages that it drops.
pub(crate) enum Delivery {
    Everything,
    OnlySmallMessages,
    Nothing,
}

/// Logs in, and sends itself a small message and a large one. Neither is retained.
pub(crate) fn probe(settings: &Settings) -> Result<Delivery, Error> {
    // The station's own id would throw the station off the broker.
    let options = options(settings, format!("sstvd-doctor-{:08x}", fastrand::u32(..)))?;
    let topic = format!("{}/{}/doctor", settings.topic_prefix, settings.station);
    let large_bytes = PICTURE_BYTES.min(settings.max_packet_bytes.saturating_sub(topic.len() + 16));
    runtime()?.block_on(async {
        let mut link = Link::connect(settings, options).await?;
        link.subscribe(&topic).await?;
        let delivery = if !comes_back(&mut link, &topic, 1).await {
            Delivery::Nothing
        } else if !comes_back(&mut link, &topic, large_bytes).await {
            Delivery::OnlySmallMessages
        } else {
            Delivery::Everything
        };
        link.disconnect().await;
        Ok(delivery)
    })
}

async fn comes_back(link: &mut Link, topic: &str, bytes: usize) -> bool {
    link.publish(topic, false, vec![b'.'; bytes]).await.is_ok()
        && timeout(ECHO, link.listen()).await.is_ok()
        && link.take_heard().is_some()
}
