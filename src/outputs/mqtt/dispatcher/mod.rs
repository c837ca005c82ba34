//! What is published when. The dispatcher outlives each connection, and remembers what the broker has had.

mod retained;

use std::time::{Duration, Instant};

use rumqttc::Publish;
use serde_json::{Value, json};
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use super::commands;
use super::connection::Connection;
use super::discovery::DiscoveryMessage;
use super::error::Error;
use super::payload::{self, EventMessage};
use super::record::{ChannelRecord, PictureKey, Record};
use super::settings::Settings;
use super::size::{HEADER_BYTES, MOST_RECEPTION_BYTES, SizeLimit, shrink_to_fit};
use super::throttle::Throttle;
use super::topics::{OFFLINE, ONLINE, Topic};
use crate::archive::{self, Archive, PictureId, Sidecar};
use crate::best_of::shared;
use crate::outputs::disk::Disk;
use crate::outputs::feed::{Feed, OutputEvent};
use crate::outputs::notification::{Entry, EntryKey, Notification};
use crate::status::Monitor;

/// How often the status and the preview are looked at.
const TICK: Duration = Duration::from_secs(1);
/// The station's news messages are shorter than this, so a longer one is someone else's and is not tracked.
const MOST_NEWS_BYTES: usize = 8 << 10;
/// A disk that hangs must not hold up the pictures that are published from memory.
const DISK_TIMEOUT: Duration = Duration::from_secs(15);

pub(super) struct Dispatcher {
    settings: Settings,
    disk: Disk,
    monitor: Monitor,
    discovery: Option<DiscoveryMessage>,
    limit: SizeLimit,
    /// Whether a connection has been lost on a large message since this was last asked.
    suspects_size: bool,
    record: Record,
    /// The record as the station was last asked to remember it. It is compared each second, which is cheapest as text.
    remembered: String,
    /// The picture that the broker retains, as far as this connection has shown.
    retained_picture: Option<PictureKey>,
    /// The composite that this connection has sent, with the time of its last change. `Some(None)` is a clearing.
    sent_composite: Option<Option<(PictureId, i64)>>,
    /// How many pictures the archive had when the channels' topics were last compared with it.
    channels_synced_with: Option<u64>,
    sync_at: Instant,
    /// The subscriptions that the broker has refused.
    refused: Vec<String>,
    /// The last picture that was published. If the connection is lost while its reception is shared, only that is sent
    /// again.
    published: Option<EntryKey>,
    throttle: Throttle,
}

/// Why a file was not read.
enum Unread {
    /// It is missing or damaged.
    Gone,
    ForNow,
}

impl Dispatcher {
    pub fn new(settings: Settings, has_passes: bool, archive: Archive, monitor: Monitor) -> Self {
        let of_channels = settings.channels.iter().map(|name| settings.channel_topic(name, Topic::Picture).len());
        let longest_topic_bytes = of_channels.fold(settings.topic(Topic::Availability).len(), usize::max);
        Self {
            discovery: DiscoveryMessage::new(&settings, has_passes),
            limit: SizeLimit::new(settings.max_packet_bytes.saturating_sub(HEADER_BYTES + longest_topic_bytes)),
            suspects_size: false,
            record: Record::default(),
            remembered: String::new(),
            retained_picture: None,
            sent_composite: None,
            channels_synced_with: None,
            sync_at: Instant::now(),
            refused: Vec::new(),
            published: None,
            throttle: Throttle::default(),
            settings,
            disk: Disk::new(archive),
            monitor,
        }
    }

    /// Takes what the last run left on the broker.
    pub fn recall(&mut self, remembered: Option<Value>) {
        self.record = Record::recall(remembered, self.settings.topic(Topic::Picture));
        self.remembered = self.record.to_json();
    }

    /// Whether the last connection may have ended because a message was too large. Asking clears the answer.
    pub fn take_size_suspicion(&mut self) -> bool {
        std::mem::take(&mut self.suspects_size)
    }

    /// Publishes on one connection until it fails. Returns `Ok` once the feed has closed, and `offline` has been sent.
    pub async fn serve(&mut self, connection: &mut Connection, feed: &mut Feed) -> Result<(), Error> {
        self.begin_session(connection, feed).await?;
        while !feed.is_closed() {
            self.handle_incoming(connection, feed).await?;
            if let Some(entry) = feed.due() {
                let delivered = self.deliver(connection, &entry).await?;
                self.remember(feed);
                match delivered {
                    Ok(()) | Err(Unread::Gone) => feed.acknowledge(&entry),
                    Err(Unread::ForNow) => feed.defer(&entry),
                }
                continue;
            }
            self.sync_retained(connection, feed).await?;
            self.remember(feed);
            self.send_status(connection, feed).await?;
            self.send_preview(connection).await?;
            tokio::select! {
                heard = connection.listen() => heard?,
                _ = feed.next() => {}
                () = sleep(TICK) => {}
            }
        }
        self.send_status(connection, feed).await?;
        self.send(connection, Topic::Availability, OFFLINE.into()).await
    }

    /// Deals with the messages that have come, and clears the news that has gone stale.
    async fn handle_incoming(&mut self, connection: &mut Connection, feed: &Feed) -> Result<(), Error> {
        while let Some(message) = connection.take_incoming() {
            if let Some((topic, payload)) = self.as_news(&message) {
                self.record.news.note(topic, payload, Instant::now());
            }
            if self.discovery.as_ref().is_some_and(|discovery| discovery.is_asked_for_by(&message)) {
                self.send_online(connection, feed).await?;
            }
            self.pass_on_command(connection, feed, &message).await?;
        }
        while let Some(topic) = self.record.news.to_clear(Instant::now()) {
            self.send_news(connection, &topic, "").await?;
        }
        Ok(())
    }

    /// Subscribes, goes online, and learns what the broker retains.
    async fn begin_session(&mut self, connection: &mut Connection, feed: &Feed) -> Result<(), Error> {
        for topic in self.settings.subscriptions() {
            if !connection.subscribe(&topic).await? && !self.refused.contains(&topic) {
                tracing::warn!(
                    "the broker refuses a subscription to {topic}, so after a restart of it or of Home Assistant messages may be \
                     missing or come twice; its ACL should let this user read that topic"
                );
                self.refused.push(topic);
            }
        }
        self.send_online(connection, feed).await?;
        let retained: Vec<Publish> = std::iter::from_fn(|| connection.take_incoming()).collect();
        let sidecar = retained.iter().rfind(|message| message.topic == self.settings.topic(Topic::Picture));
        let picture = sidecar.and_then(|message| PictureKey::in_json(&message.payload));
        // A broker that has gone back in time has lost the news of every picture after its own. Without its
        // subscriptions the station cannot see news being cleared, so it must not send any again.
        let can_restore = picture != self.record.picture && self.refused.is_empty();
        let start = |key: Option<&PictureKey>| key.map(|key| key.start);
        let was_lost = |event: &str| {
            can_restore && start(PictureKey::in_json(event.as_bytes()).as_ref()) > start(picture.as_ref())
        };
        let news: Vec<_> = retained.iter().filter_map(|message| self.as_news(message)).collect();
        let (receipts, unread): (Vec<_>, Vec<_>) = news.into_iter().partition(|(_, payload)| payload.is_empty());
        self.record.news.compare_with(&unread, was_lost, Instant::now());
        for (topic, _) in receipts {
            self.record.news.note(topic, "", Instant::now());
        }
        (self.retained_picture, self.sent_composite, self.channels_synced_with) = (picture, None, None);
        for message in &retained {
            self.pass_on_command(connection, feed, message).await?;
        }
        Ok(())
    }

    async fn pass_on_command(&self, connection: &mut Connection, feed: &Feed, message: &Publish) -> Result<(), Error> {
        if let Some(command) = commands::take(message, &self.settings, connection).await? {
            feed.report(OutputEvent::Command(command));
        }
        Ok(())
    }

    /// The topic and the payload of a message that is news, or that clears some.
    fn as_news<'a>(&self, message: &'a Publish) -> Option<(&'a str, &'a str)> {
        let parent = message.topic.rsplit_once('/')?.0;
        let is_news = [Topic::News, Topic::Highlights].into_iter().any(|topic| parent == self.settings.topic(topic));
        let is_short = message.topic.len() + message.payload.len() <= MOST_NEWS_BYTES;
        (is_news && is_short).then_some((&message.topic, str::from_utf8(&message.payload).ok()?))
    }

    async fn send_news(&mut self, connection: &mut Connection, topic: &str, payload: &str) -> Result<(), Error> {
        connection.publish(topic, true, payload).await?;
        self.record.news.note(topic, payload, Instant::now());
        Ok(())
    }

    fn remember(&mut self, feed: &Feed) {
        let record = self.record.to_json();
        if record != self.remembered {
            feed.report(OutputEvent::Remember(json!(self.record)));
            self.remembered = record;
        }
    }

    async fn send_online(&mut self, connection: &mut Connection, feed: &Feed) -> Result<(), Error> {
        if let Some(discovery) = &self.discovery {
            connection.publish(&discovery.topic, true, discovery.payload.as_str()).await?;
        }
        // The preview is not retained, so whoever has just arrived has none.
        self.throttle = Throttle::default();
        self.send_status(connection, feed).await?;
        self.send(connection, Topic::Availability, ONLINE.into()).await
    }

    async fn deliver(&mut self, connection: &mut Connection, entry: &Entry) -> Result<Result<(), Unread>, Error> {
        let message = match &entry.notification {
            Notification::Picture(id) => return self.deliver_picture(connection, entry.key, id).await,
            Notification::Unsaved(picture) => {
                self.send_new_picture(connection, None, picture.png.clone(), &picture.sidecar).await?
            }
            Notification::Highlight(highlight) => payload::highlight(highlight, &self.settings),
            Notification::PassStarted(start) => payload::pass_started(start),
            Notification::PassEnded(report) => payload::pass_ended(report, &self.settings),
            Notification::Handover(handover) => EventMessage { json: handover.event(), retained_as: None },
            Notification::Compared(_) => return Ok(Ok(())),
        };
        self.send_event(connection, message).await?;
        self.published = Some(entry.key);
        Ok(Ok(()))
    }

    /// Publishes a picture, and then its shared reception.
    async fn deliver_picture(
        &mut self,
        connection: &mut Connection,
        key: EntryKey,
        id: &PictureId,
    ) -> Result<Result<(), Unread>, Error> {
        if self.published != Some(key) {
            let (png, sidecar) = match self.load(id.clone()).await {
                Ok(picture) => picture,
                Err(unread) => return Ok(Err(unread)),
            };
            let event = self.send_new_picture(connection, Some(id), png, &sidecar).await?;
            self.send_event(connection, event).await?;
            self.published = Some(key);
        }
        if self.settings.share_receptions {
            let room = MOST_RECEPTION_BYTES as usize - HEADER_BYTES - self.settings.topic(Topic::Reception).len();
            let (id, most_bytes) = (id.clone(), self.limit.bytes(Instant::now()).min(room));
            if let Ok(Some(message)) = self.read(move |archive| shared::message(archive, &id, most_bytes)).await {
                self.send(connection, Topic::Reception, message).await?;
            }
        }
        Ok(Ok(()))
    }

    /// An event is lost on a reader that is away, so some are retained too, each on a topic of its own.
    async fn send_event(&mut self, connection: &mut Connection, message: EventMessage) -> Result<(), Error> {
        let json = message.json.to_string();
        self.send(connection, Topic::Event, json.clone().into()).await?;
        match message.retained_as {
            Some((topic, name)) => {
                self.send_news(connection, &format!("{}/{name}", self.settings.topic(topic)), &json).await
            }
            None => Ok(()),
        }
    }

    async fn load(&self, id: PictureId) -> Result<(Vec<u8>, Sidecar), Unread> {
        self.read(move |archive| Ok((archive.png(&id)?, archive.sidecar(&id)?))).await
    }

    async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Archive) -> archive::Result<T> + Send + 'static,
    ) -> Result<T, Unread> {
        let Ok(Ok(outcome)) = timeout(DISK_TIMEOUT, self.disk.read(read)).await else { return Err(Unread::ForNow) };
        outcome.map_err(|error| {
            tracing::warn!("a picture is not published: {error}");
            if error.is_not_found() || error.is_malformed() { Unread::Gone } else { Unread::ForNow }
        })
    }

    /// Returns its event. A channel sends hundreds of pictures a day, so they keep to topics of their own and are no news.
    async fn send_new_picture(
        &mut self,
        connection: &mut Connection,
        id: Option<&PictureId>,
        png: Vec<u8>,
        sidecar: &Sidecar,
    ) -> Result<EventMessage, Error> {
        let event = payload::picture(id, sidecar);
        if let Some(channel) = &sidecar.channel {
            self.send_on_channel(connection, channel, png.clone(), sidecar.to_json()).await?;
            self.record.channels.remove(channel);
            let record = |id: &PictureId| ChannelRecord { saved_last: id.clone(), retained: Some(id.clone()) };
            self.record.channels.extend(id.map(|id| (channel.clone(), record(id))));
            if !self.disk.shows(Some(channel)) {
                return Ok(EventMessage { retained_as: None, ..event });
            }
        }
        self.send_picture(connection, png, sidecar).await.map(|()| event)
    }

    /// With no bytes, it clears the channel's topics.
    async fn send_on_channel(
        &mut self,
        connection: &mut Connection,
        channel: &str,
        png: Vec<u8>,
        sidecar: Vec<u8>,
    ) -> Result<(), Error> {
        let [image, picture] = [Topic::Image, Topic::Picture].map(|topic| self.settings.channel_topic(channel, topic));
        self.send_png(connection, &image, png).await?;
        self.send_to(connection, &picture, true, sidecar).await
    }

    async fn send_picture(
        &mut self,
        connection: &mut Connection,
        png: Vec<u8>,
        sidecar: &Sidecar,
    ) -> Result<(), Error> {
        self.send_png(connection, &self.settings.topic(Topic::Image), png).await?;
        self.send(connection, Topic::Picture, sidecar.to_json()).await?;
        self.retained_picture = Some(PictureKey { start: sidecar.start, mode: sidecar.mode.clone() });
        self.record.picture.clone_from(&self.retained_picture);
        Ok(())
    }

    async fn send_status(&mut self, connection: &mut Connection, feed: &Feed) -> Result<(), Error> {
        let status = feed.status.status();
        if self.throttle.is_status_due(&status) {
            self.send(connection, Topic::Status, serde_json::to_vec(&status).expect("the status is plain data"))
                .await?;
            self.throttle.status_sent(status);
        }
        Ok(())
    }

    async fn send_preview(&mut self, connection: &mut Connection) -> Result<(), Error> {
        let due = self.throttle.take_due_preview(&self.monitor);
        let Some(preview) = due.filter(|it| self.disk.shows(it.channel.as_deref())) else { return Ok(()) };
        let jpeg = spawn_blocking(move || payload::preview_jpeg(&preview)).await?;
        self.send(connection, Topic::Preview, jpeg).await
    }

    async fn send_png(&mut self, connection: &mut Connection, topic: &str, png: Vec<u8>) -> Result<(), Error> {
        let limit_bytes = self.limit.bytes(Instant::now());
        // A PNG that cannot be shrunk must not hold up the others.
        let Ok(Some(png)) = spawn_blocking(move || shrink_to_fit(png, limit_bytes)).await else { return Ok(()) };
        self.send_to(connection, topic, true, png).await
    }

    async fn send(&mut self, connection: &mut Connection, topic: Topic, payload: Vec<u8>) -> Result<(), Error> {
        self.send_to(connection, &self.settings.topic(topic), topic.is_retained(), payload).await
    }

    async fn send_to(
        &mut self,
        connection: &mut Connection,
        topic: &str,
        is_retained: bool,
        payload: Vec<u8>,
    ) -> Result<(), Error> {
        let bytes = payload.len();
        if bytes > self.limit.bytes(Instant::now()) {
            tracing::debug!("{bytes} bytes are too many for the broker, so {topic} is left out");
            return Ok(());
        }
        let began = Instant::now();
        let sent = connection.publish(topic, is_retained, payload).await;
        match sent {
            Ok(()) => self.limit.delivered(bytes),
            Err(_) => self.suspects_size |= self.limit.lost(bytes, began, Instant::now()),
        }
        sent
    }
}
