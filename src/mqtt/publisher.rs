//! What is published when, and the reconnecting.

use std::time::{Duration, Instant};

use image::ExtendedColorType;
use image::codecs::jpeg::JpegEncoder;
use rumqttc::{LastWill, MqttOptions, Publish, QoS};
use serde_json::json;
use tokio::time::{sleep, timeout};

use super::link::{Error, Link, runtime};
use super::news::News;
use super::options::options;
use super::size::{SizeLimit, shrink_to_fit};
use super::{OFFLINE, ONLINE, Outbox, PICTURE_EVENT, Parcel, Settings, Ticket, Topic, discovery, inbox};
use crate::archive::{self, Archive, PictureId, Sidecar, warn_of};
use crate::panics;
use crate::status::{Board, Health, Heard, Preview, Signal, State, Status};

const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// A connection that ends sooner does not reset the back-off.
const STEADY: Duration = Duration::from_secs(30);
/// How often the status and the preview are looked at.
const TICK: Duration = Duration::from_secs(1);
const PREVIEW_INTERVAL: Duration = Duration::from_secs(3);
const PREVIEW_QUALITY: u8 = 80;
/// The time kept back, when stopping, for saying `offline`.
const FAREWELL: Duration = Duration::from_millis(700);
/// What a packet takes beside its topic and payload.
const HEADER_BYTES: usize = 9;
/// A longer message among the news is none of ours.
const MOST_NEWS_BYTES: usize = 1024;

pub(crate) struct Publisher {
    settings: Settings,
    archive: Archive,
    board: Board,
    outbox: Outbox,
    discovery: Option<discovery::Announcement>,
    limit: SizeLimit,
    pause: Duration,
    news: News,
    /// The subscriptions that the broker has refused.
    refused: Vec<String>,
    /// The picture that is being sent.
    in_hand: Option<Ticket>,
    /// The last picture that was sent whole, whatever became of its reception.
    published: Option<Ticket>,
    last_status: Option<(Instant, Status)>,
    /// When it was sent, and its serial and rows.
    last_preview: Option<(Instant, (u64, usize))>,
}

impl Publisher {
    /// `has_passes` adds the entities that need a position.
    pub fn new(settings: Settings, has_passes: bool, archive: Archive, board: Board, outbox: Outbox) -> Self {
        board.update(|status| status.broker = Some(Health::failing("not connected yet")));
        let longest_topic = settings.topic(Topic::Availability);
        Self {
            discovery: discovery::Announcement::new(&settings, has_passes),
            limit: SizeLimit::new(settings.max_packet_bytes.saturating_sub(HEADER_BYTES + longest_topic.len())),
            pause: FIRST_PAUSE,
            news: News::default(),
            refused: Vec::new(),
            in_hand: None,
            published: None,
            last_status: None,
            last_preview: None,
            settings,
            archive,
            board,
            outbox,
        }
    }

    /// Publishes until the outbox is closed.
    pub fn run(mut self) -> Result<(), Error> {
        let (runtime, mut last_problem) = (runtime()?, String::new());
        loop {
            let problem =
                match panics::contain("publishing", || runtime.block_on(self.connect_and_serve(&mut last_problem))) {
                    Some(Ok(())) => return Ok(()),
                    Some(Err(problem)) => problem.to_string(),
                    None => {
                        // The picture that caused it would cause it again. It stays owed on the disk, for the next start.
                        self.in_hand.take().and_then(|ticket| self.outbox.remove(ticket));
                        "publishing failed, which is a bug in sstvd".to_owned()
                    }
                };
            self.in_hand = None;
            // Once only: a broker that is away for a week must not wear the SD card with log lines.
            if problem != last_problem {
                tracing::warn!("{problem}");
                self.board.update(|status| status.broker = Some(Health::failing(&problem)));
                last_problem = problem;
            }
            if runtime.block_on(async { timeout(self.pause, closed(&self.outbox)).await }).is_ok() {
                return Ok(());
            }
            self.pause = LONGEST_PAUSE.min(2 * self.pause);
        }
    }

    async fn connect_and_serve(&mut self, last_problem: &mut String) -> Result<(), Error> {
        let mut link = Link::connect(&self.settings, station_options(&self.settings)?).await?;
        tracing::info!("connected to the broker at {}", self.settings.address());
        last_problem.clear();
        self.board.update(|status| status.broker = Some(Health::OK));
        let connected = Instant::now();
        let served = self.serve(&mut link).await;
        if connected.elapsed() >= STEADY {
            self.pause = FIRST_PAUSE;
        }
        served?;
        self.send(&mut link, Topic::Availability, OFFLINE.into()).await?;
        link.disconnect().await;
        Ok(())
    }

    /// Returns `Ok` when it is time to stop.
    async fn serve(&mut self, link: &mut Link) -> Result<(), Error> {
        let mut forgotten = self.greet(link).await?;
        let mut unread = if forgotten { self.news.messages() } else { Vec::new() };
        loop {
            self.answer(link).await?;
            let closing = self.outbox.debts().closing;
            let out_of_time = closing.is_some_and(|deadline| Instant::now() + FAREWELL >= deadline);
            if let Some((ticket, parcel)) = self.outbox.first().filter(|_| !out_of_time) {
                self.in_hand = Some(ticket);
                let settled = self.published == Some(ticket) || self.send_parcel(link, &parcel).await?;
                self.published = settled.then_some(ticket);
                if let (Parcel::Stored(id), true) = (&parcel, settled && self.settings.share_receptions) {
                    self.share(link, id).await?;
                }
                self.in_hand = None;
                // It may have reached the disk meanwhile.
                if let Some(Parcel::Stored(id)) = self.outbox.remove(ticket).filter(|_| settled) {
                    warn_of(self.archive.settle(&id));
                }
                forgotten = false;
                continue;
            }
            if !out_of_time {
                if std::mem::take(&mut forgotten) {
                    self.restore_picture(link).await?;
                }
                // After the picture, which a reader of the news will look at.
                for (topic, payload) in std::mem::take(&mut unread) {
                    self.send_news(link, &topic, payload).await?;
                }
                self.send_best_and_pass(link).await?;
            }
            self.send_status(link).await?;
            if closing.is_some() {
                return Ok(());
            }
            self.send_preview(link).await?;
            tokio::select! {
                heard = link.listen() => heard?,
                () = self.outbox.changed() => {}
                () = sleep(TICK) => {}
            }
        }
    }

    async fn answer(&mut self, link: &mut Link) -> Result<(), Error> {
        while let Some(message) = link.take_heard() {
            self.note_news(&message);
            if self.discovery.as_ref().is_some_and(|discovery| discovery.is_asked_for_by(&message)) {
                self.announce(link).await?;
            }
        }
        while let Some(topic) = self.news.stale(Instant::now()) {
            self.send_news(link, &topic, Vec::new()).await?;
        }
        Ok(())
    }

    /// Begins a connection. Returns whether the broker has forgotten its retained messages.
    async fn greet(&mut self, link: &mut Link) -> Result<bool, Error> {
        let picture_topic = self.settings.topic(Topic::Picture);
        for topic in self.settings.subscriptions() {
            if !link.subscribe(&topic).await? && !self.refused.contains(&topic) {
                tracing::warn!(
                    "the broker refuses a subscription to {topic}, so after a restart of it or of Home Assistant messages may be \
                     missing or come twice; its ACL should let this user read that topic"
                );
                self.refused.push(topic);
            }
        }
        self.announce(link).await?;
        // A broker that still has the last picture sends its sidecar. To send it again would look like a new one.
        let retained: Vec<Publish> = std::iter::from_fn(|| link.take_heard()).collect();
        let is_retained = |topic: &str| retained.iter().any(|message| message.topic == topic);
        let forgotten = !is_retained(&picture_topic);
        // Where receipts cannot be heard, nothing is known to be unread.
        let can_restore = forgotten && self.refused.is_empty();
        self.news.keep_only(|topic| can_restore || is_retained(topic));
        retained.iter().for_each(|message| self.note_news(message));
        self.outbox.debts().best |= forgotten;
        Ok(forgotten)
    }

    fn note_news(&mut self, message: &Publish) {
        let is_news =
            message.topic.strip_prefix(&self.settings.topic(Topic::News)).is_some_and(|rest| rest.starts_with('/'));
        if is_news && message.payload.len() <= MOST_NEWS_BYTES {
            self.news.note(&message.topic, &message.payload, Instant::now());
        }
    }

    async fn send_news(&mut self, link: &mut Link, topic: &str, payload: Vec<u8>) -> Result<(), Error> {
        link.publish(topic, true, payload.as_slice()).await?;
        self.news.note(topic, &payload, Instant::now());
        Ok(())
    }

    async fn announce(&mut self, link: &mut Link) -> Result<(), Error> {
        if let Some(discovery) = &self.discovery {
            link.publish(&discovery.topic, true, discovery.payload.as_str()).await?;
        }
        // The preview is not retained, so whoever has just arrived has none.
        (self.last_status, self.last_preview) = (None, None);
        self.send_status(link).await?;
        self.send(link, Topic::Availability, ONLINE.into()).await
    }

    /// Returns whether the debt is settled. A picture that cannot be read now stays owed on the disk, for the next start.
    async fn send_parcel(&mut self, link: &mut Link, parcel: &Parcel) -> Result<bool, Error> {
        let (id, (png, sidecar)) = match parcel {
            Parcel::Unsaved(picture) => (None, (**picture).clone()),
            Parcel::Stored(id) => match self.load(id) {
                Ok(loaded) => (Some(id), loaded),
                Err(error) => {
                    tracing::warn!("a picture is not published: {error}");
                    return Ok(error.is_not_found());
                }
            },
        };
        self.send_picture(link, png, &sidecar).await?;
        let Sidecar { mode, complete, callsign, start, snr_db, frequency_hz, elevation_deg, .. } = sidecar;
        let tenths = |value: f32| (f64::from(value) * 10.0).round() / 10.0;
        let event = json!({
            "event_type": PICTURE_EVENT, "file": id.map(PictureId::relative_path), "mode": mode, "complete": complete,
            "callsign": callsign, "start": start, "snr_db": tenths(snr_db), "frequency_hz": frequency_hz,
            "elevation_deg": elevation_deg.map(tenths),
        });
        self.send(link, Topic::Event, event.to_string().into()).await?;
        let name = id.map_or_else(|| format!("{}_{mode}", start.as_millisecond()), PictureId::to_string);
        let topic = format!("{}/{}", self.settings.topic(Topic::News), name.replace(['/', '+', '#', '\0'], ""));
        self.send_news(link, &topic, event.to_string().into()).await?;
        Ok(true)
    }

    async fn share(&mut self, link: &mut Link, id: &PictureId) -> Result<(), Error> {
        let room = inbox::MOST_BYTES as usize - HEADER_BYTES - self.settings.topic(Topic::Reception).len();
        match warn_of(self.archive.message_to_share(id, self.limit.bytes(Instant::now()).min(room))).flatten() {
            Some(message) => self.send(link, Topic::Reception, message).await,
            None => Ok(()),
        }
    }

    async fn restore_picture(&mut self, link: &mut Link) -> Result<(), Error> {
        let newest = warn_of(self.archive.page(None, 1)).and_then(|mut page| page.pop());
        let Some((png, sidecar)) = newest.and_then(|id| warn_of(self.load(&id))) else { return Ok(()) };
        self.send_picture(link, png, &sidecar).await
    }

    fn load(&self, id: &PictureId) -> Result<(Vec<u8>, Sidecar), archive::Error> {
        Ok((self.archive.png(id)?, self.archive.sidecar(id)?))
    }

    async fn send_picture(&mut self, link: &mut Link, png: Vec<u8>, sidecar: &Sidecar) -> Result<(), Error> {
        self.send_png(link, Topic::Image, png).await?;
        self.send(link, Topic::Picture, sidecar.to_json()).await
    }

    async fn send_best_and_pass(&mut self, link: &mut Link) -> Result<(), Error> {
        if std::mem::take(&mut self.outbox.debts().best) {
            let newest = warn_of(self.archive.best_list()).and_then(|list| list.into_iter().next());
            if let Some(png) = newest.and_then(|id| warn_of(self.archive.best_png(&id))) {
                self.send_png(link, Topic::Best, png).await.inspect_err(|_| self.outbox.owe_best())?;
            }
        }
        let Some(event) = self.outbox.debts().pass_event.take() else { return Ok(()) };
        self.send(link, Topic::Event, event.to_string().into()).await
    }

    async fn send_status(&mut self, link: &mut Link) -> Result<(), Error> {
        let status = self.board.status();
        if self.last_status.as_ref().is_none_or(|(sent, last)| is_due(&status, last, sent.elapsed())) {
            let payload = serde_json::to_vec(&status).expect("the status is plain data");
            self.send(link, Topic::Status, payload).await?;
            self.last_status = Some((Instant::now(), status));
        }
        Ok(())
    }

    async fn send_preview(&mut self, link: &mut Link) -> Result<(), Error> {
        if self.last_preview.is_some_and(|(sent, _)| sent.elapsed() < PREVIEW_INTERVAL) {
            return Ok(());
        }
        let stage = |preview: &Preview| (preview.serial, preview.rows_done);
        let is_new = |preview: &Preview| self.last_preview.is_none_or(|(_, sent)| sent != stage(preview));
        let changed = self.board.preview(|preview| (preview.rows_done > 0 && is_new(preview)).then(|| preview.clone()));
        let Some(preview) = changed.flatten() else { return Ok(()) };
        self.last_preview = Some((Instant::now(), stage(&preview)));
        let mut jpeg = Vec::new();
        JpegEncoder::new_with_quality(&mut jpeg, PREVIEW_QUALITY)
            .encode(&preview.rgb, preview.mode.width() as u32, preview.mode.height() as u32, ExtendedColorType::Rgb8)
            .expect("writing to memory cannot fail");
        self.send(link, Topic::Preview, jpeg).await
    }

    async fn send_png(&mut self, link: &mut Link, topic: Topic, png: Vec<u8>) -> Result<(), Error> {
        let Some(png) = shrink_to_fit(png, self.limit.bytes(Instant::now())) else { return Ok(()) };
        self.send(link, topic, png).await
    }

    async fn send(&mut self, link: &mut Link, topic: Topic, payload: Vec<u8>) -> Result<(), Error> {
        let bytes = payload.len();
        if bytes > self.limit.bytes(Instant::now()) {
            tracing::debug!("{bytes} bytes are too many for the broker, so {} is left out", topic.name());
            return Ok(());
        }
        let began = Instant::now();
        let sent = link.publish(&self.settings.topic(topic), topic.is_retained(), payload).await;
        match sent {
            Ok(()) => self.limit.delivered(bytes),
            // Finding the limit takes a few connections, and the other pictures are waiting.
            Err(_) if self.limit.lost(bytes, began, Instant::now()) => self.pause = FIRST_PAUSE,
            Err(_) => {}
        }
        sent
    }
}

fn station_options(settings: &Settings) -> Result<MqttOptions, Error> {
    let mut options = options(settings, settings.client_id())?;
    options.set_last_will(LastWill::new(settings.topic(Topic::Availability), OFFLINE, QoS::AtLeastOnce, true));
    Ok(options)
}

async fn closed(outbox: &Outbox) {
    while outbox.debts().closing.is_none() {
        outbox.changed().await;
    }
}

/// Readings never stand still, and Home Assistant writes each one to its database. So they wait; all else goes at once.
fn is_due(status: &Status, last: &Status, since: Duration) -> bool {
    let without_readings = |status: &Status| {
        let mut status = status.clone();
        (status.signal, status.frequency_hz, status.progress_percent) = (Signal::default(), None, None);
        status
    };
    let interval_seconds = match status.state {
        State::Receiving => 1,
        _ if status.signal.heard != Heard::Nothing || last.signal.heard != Heard::Nothing => 5,
        _ => 60,
    };
    since.as_secs() >= interval_seconds || without_readings(status) != without_readings(last)
}
