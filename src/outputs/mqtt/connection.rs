//! One connection to the broker.
//!
//! Each has a client of its own, so that nothing queued for a lost connection can surface in the next. Only one
//! message is ever in flight, so that an acknowledgement can only be that message's.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::time::Duration;

use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, EventLoop, MqttOptions, Packet, Publish, QoS, StateError,
    SubscribeReasonCode, TlsError,
};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::error::Error;
use super::settings::Settings;

const CONNECT_SECONDS: u64 = 10;
/// An acknowledgement may take this long, plus the time that its message needs at the slowest rate, 16 kbit/s.
const ACK_TIMEOUT: Duration = Duration::from_secs(30);
const SLOWEST_BYTES_PER_SECOND: u64 = 2000;
/// The bound on the client's queues.
const QUEUE_LENGTH: usize = 8;
/// The bounds on the messages that have come and are yet to be taken.
const MOST_INCOMING: usize = 256;
const MOST_INCOMING_BYTES: usize = 8 << 20;
/// How long the broker gets to close the connection. It is short, because the station is stopping.
const DISCONNECT_TIMEOUT: Duration = Duration::from_millis(300);

pub(super) struct Connection {
    address: String,
    client: AsyncClient,
    packets: mpsc::Receiver<Result<Packet, ConnectionError>>,
    pump: JoinHandle<()>,
    /// Messages that came while an acknowledgement was awaited.
    incoming: VecDeque<Publish>,
}

impl Connection {
    pub async fn connect(settings: &Settings, options: MqttOptions) -> Result<Self, Error> {
        let (client, mut events) = AsyncClient::new(options, QUEUE_LENGTH);
        events.network_options.set_connection_timeout(CONNECT_SECONDS);
        if let Err(cause) = events.poll().await {
            return Err(Error::new(format!(
                "cannot connect to the broker at {}: {}",
                settings.address(),
                explain(&cause, settings)
            )));
        }
        // The client also applies this timeout to writing each message. It is lifted, since the wait for the
        // acknowledgement allows for the message's size.
        events.network_options.set_connection_timeout(u32::MAX.into());
        let (sender, packets) = mpsc::channel(QUEUE_LENGTH);
        let pump = tokio::spawn(pump(events, sender));
        Ok(Self { address: settings.address(), client, packets, pump, incoming: VecDeque::new() })
    }

    /// Publishes at QoS 1, and waits for the acknowledgement.
    pub async fn publish(&mut self, topic: &str, retain: bool, payload: impl Into<Vec<u8>>) -> Result<(), Error> {
        let payload: Vec<u8> = payload.into();
        let time_limit = time_to_acknowledge(payload.len());
        // This fails only once the pump has ended, and its reason is then the next packet.
        let _ = self.client.publish(topic, QoS::AtLeastOnce, retain, payload).await;
        self.until(time_limit, |packet| matches!(packet, Packet::PubAck(_)).then_some(())).await
    }

    /// Returns whether the broker granted it.
    pub async fn subscribe(&mut self, topic: &str) -> Result<bool, Error> {
        let _ = self.client.subscribe(topic, QoS::AtMostOnce).await;
        let is_granted = |packet: &Packet| match packet {
            Packet::SubAck(answer) => Some(!answer.return_codes.contains(&SubscribeReasonCode::Failure)),
            _ => None,
        };
        self.until(ACK_TIMEOUT, is_granted).await
    }

    /// Whether the broker retains a message. MQTT 3.1.1 marks only those that a subscription brings, so its topic is
    /// subscribed to again, and once more to know that the answer has come.
    pub async fn is_retained(&mut self, message: &Publish) -> Result<bool, Error> {
        if message.retain {
            return Ok(true);
        }
        let earlier = self.incoming.len();
        for _ in 0..2 {
            self.subscribe(&message.topic).await?;
        }
        let is_copy = |it: &Publish| it.retain && it.topic == message.topic && it.payload == message.payload;
        Ok(self.incoming.range(earlier..).any(is_copy))
    }

    /// A message that has come already.
    pub fn take_incoming(&mut self) -> Option<Publish> {
        self.incoming.pop_front()
    }

    /// Waits until [`Self::take_incoming`] has a message. Nothing is lost if the wait is cancelled.
    pub async fn listen(&mut self) -> Result<(), Error> {
        while self.incoming.is_empty() {
            self.next_packet().await?;
        }
        Ok(())
    }

    /// Leaves in good order, so that the broker does not publish the will.
    pub async fn disconnect(mut self) {
        let _ = self.client.disconnect().await;
        // The broker answers by closing the connection.
        let _ = self.until(DISCONNECT_TIMEOUT, |_| None::<()>).await;
    }

    async fn until<T>(&mut self, time_limit: Duration, wanted: impl Fn(&Packet) -> Option<T>) -> Result<T, Error> {
        let wait = async {
            loop {
                if let Some(found) = wanted(&self.next_packet().await?) {
                    return Ok(found);
                }
            }
        };
        timeout(time_limit, wait).await.unwrap_or_else(|_| Err(self.lost("it stopped answering")))
    }

    async fn next_packet(&mut self) -> Result<Packet, Error> {
        let packet = match self.packets.recv().await {
            Some(Ok(packet)) => packet,
            Some(Err(ConnectionError::MqttState(StateError::ConnectionAborted))) | None => {
                return Err(self.lost("it hung up; if that goes on, see its log, and give each station its own name"));
            }
            Some(Err(cause)) => return Err(self.lost(&cause.to_string())),
        };
        if let Packet::Publish(message) = &packet
            && self.incoming.len() < MOST_INCOMING
            && self.incoming.iter().map(|message| message.payload.len()).sum::<usize>() < MOST_INCOMING_BYTES
        {
            self.incoming.push_back(message.clone());
        }
        Ok(packet)
    }

    fn lost(&self, reason: &str) -> Error {
        Error::new(format!("lost the broker at {}: {reason}", self.address))
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.pump.abort();
    }
}

fn time_to_acknowledge(bytes: usize) -> Duration {
    ACK_TIMEOUT + Duration::from_secs(bytes as u64 / SLOWEST_BYTES_PER_SECOND)
}

/// Polls the client's event loop until the first error. It has a task of its own, because cancelling a poll can cut a
/// packet short.
async fn pump(mut events: EventLoop, packets: mpsc::Sender<Result<Packet, ConnectionError>>) {
    loop {
        // On a slow link a ping queues behind a picture, so its answer is not waited for while one is on its way.
        if events.state.inflight() > 0 {
            events.state.await_pingresp = false;
        }
        let packet = match events.poll().await {
            Ok(Event::Outgoing(_)) => continue,
            Ok(Event::Incoming(packet)) => Ok(packet),
            Err(cause) => Err(cause),
        };
        let failed = packet.is_err();
        if packets.send(packet).await.is_err() || failed {
            return;
        }
    }
}

fn explain(cause: &ConnectionError, settings: &Settings) -> String {
    use ConnectReturnCode::{BadClientId, BadUserNamePassword, NotAuthorized};
    match cause {
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => match &settings.login {
            Some(_) => "it refused the login; check mqtt.username and the password".to_owned(),
            None => "it wants a login; set mqtt.username and mqtt.password".to_owned(),
        },
        ConnectionError::ConnectionRefused(BadClientId) => "it refused the client's id; set mqtt.client_id".to_owned(),
        ConnectionError::ConnectionRefused(code) => format!("it refused ({code:?}); see its log"),
        ConnectionError::Io(cause) if cause.kind() == ErrorKind::ConnectionRefused => {
            "connection refused; start the broker, and check mqtt.host and mqtt.port (Mosquitto needs a `listener` line to \
             serve other machines)"
                .to_owned()
        }
        ConnectionError::Io(cause) => format!("{cause}; check mqtt.host and the network"),
        ConnectionError::NetworkTimeout => "no answer; check mqtt.host, mqtt.port and any firewall".to_owned(),
        ConnectionError::Tls(TlsError::Io(cause)) => match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(flaw)) => format!(
                "its certificate is not trusted ({flaw}); mqtt.ca_file must hold its authority, mqtt.host must be among its \
                 subjectAltNames, and this machine's clock must be right"
            ),
            _ => format!("TLS failed ({cause}); check that mqtt.port is a TLS port, and if the broker wants mqtt.cert_file"),
        },
        ConnectionError::MqttState(StateError::ConnectionAborted) if settings.tls.is_none() => {
            "it hung up at once; it must allow retained messages (retain_available), and if it uses TLS, set mqtt.tls = true"
                .to_owned()
        }
        // With TLS 1.3, a refusal of the client's certificate comes after the handshake.
        cause if settings.tls.is_some() => format!("{cause}; if the broker wants a client certificate, check mqtt.cert_file"),
        cause => format!("{cause}; check that mqtt.port is an MQTT port, and set mqtt.tls = true if it uses TLS"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_message_has_time_to_cross_a_link_of_16_kilobits_a_second() {
        assert_eq!([0, 600_000].map(|bytes| time_to_acknowledge(bytes).as_secs()), [30, 330]);
    }
}
