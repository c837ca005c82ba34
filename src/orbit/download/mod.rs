//! Downloading elements within CelesTrak's usage policy: a few requests a day, and after any answer but 200, no more
//! until a person has looked.
//!
//! Every decision is made from a catalogue, and each attempt is recorded before it is made. So neither a crash loop nor
//! `sstvd passes` beside the daemon adds requests.

mod url;

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use sgp4::Elements;
use ureq::Agent;
use ureq::tls::TlsConfig;

pub(crate) use self::url::ElementsUrl;
use super::elements::{Satellite, excerpt};
use crate::archive;
use crate::archive::catalogue::{Catalogue, state};

/// Three requests a day; the elements themselves change about as often.
const INTERVAL: SignedDuration = SignedDuration::from_hours(8);
/// The other satellites are many, and their orbits are not boosted.
const OTHERS_INTERVAL: SignedDuration = SignedDuration::from_hours(24);
/// After no answer at all, as when the network is down. It is the period of CelesTrak's own updates.
const RETRY_INTERVAL: SignedDuration = SignedDuration::from_hours(2);
const TIMEOUT: Duration = Duration::from_secs(30);
/// One satellite's elements take about 400 bytes.
const MAX_REPLY_BYTES: u64 = 64 << 10;

/// What is stored between attempts.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Cache {
    last_attempt: Option<Timestamp>,
    unanswered: bool,
    /// What was wrong with the last attempt.
    problem: Option<String>,
    elements: Option<Elements>,
}

enum Failure {
    NoAnswer(ureq::Error),
    Refused(String),
    /// The server knows no such satellite, as after it has re-entered.
    NotFound(String),
    BadReply(String),
}

/// One satellite's download and its records.
pub(super) struct Download<'a> {
    url: &'a ElementsUrl,
    catalogue: &'a Catalogue,
    catalog_number: u64,
    interval: SignedDuration,
    cache_key: String,
    /// The key of the server's refusal, which is named after the main satellite. While there is one, nothing is downloaded.
    refusal_key: String,
    /// It stops this satellite's downloads alone, once the server has not found it. For the main one it is the same key.
    own_refusal_key: String,
}

/// Lets downloads go on after a server's refusal, at their usual pace. Returns whether there was one.
pub(super) fn resume_downloads(catalogue: &Catalogue) -> archive::Result<bool> {
    catalogue.write(|db| db.execute("DELETE FROM state WHERE key LIKE 'refusal %'", [])).map(|count| count > 0)
}

impl<'a> Download<'a> {
    pub fn new(url: &'a ElementsUrl, catalogue: &'a Catalogue, catalog_number: u64, main_catalog_number: u64) -> Self {
        Self {
            url,
            catalogue,
            catalog_number,
            interval: if catalog_number == main_catalog_number { INTERVAL } else { OTHERS_INTERVAL },
            cache_key: format!("elements {catalog_number}"),
            refusal_key: format!("refusal {main_catalog_number}"),
            own_refusal_key: format!("refusal {catalog_number}"),
        }
    }

    /// Downloads if that is due. Returns the newest good elements, and what went wrong last.
    pub fn refresh(&self, now: Timestamp) -> (Option<Satellite>, Option<String>) {
        let read = || self.catalogue.query(|db| self.read(db)).unwrap_or_default();
        let (mut cache, mut refusal) = read();
        if refusal.is_none() && self.is_due(&cache, now) {
            match self.attempt(now) {
                Ok(()) => (cache, refusal) = read(),
                Err(error) => {
                    cache.problem = Some(format!("elements are not downloaded while that cannot be recorded: {error}"))
                }
            }
        }
        let remedy = "so downloads have stopped; mend the cause, then press Resume downloads in Home Assistant, or run \
                      `sstvd passes --resume-downloads`";
        let problem = refusal.map(|refusal| format!("{refusal}, {remedy}")).or(cache.problem);
        // Releases up to 0.3 stored the whole address.
        (cache.elements.and_then(|elements| Satellite::new(elements).ok()), problem.map(|it| self.url.redact(&it)))
    }

    /// The elements of the last download that gave any.
    pub fn stored(&self) -> Option<Satellite> {
        Satellite::new(self.catalogue.query(|db| self.read(db)).ok()?.0.elements?).ok()
    }

    fn read(&self, db: &Connection) -> rusqlite::Result<(Cache, Option<String>)> {
        let refusal = state::get(db, &self.own_refusal_key)?.or(state::get(db, &self.refusal_key)?);
        Ok((state::get(db, &self.cache_key)?.unwrap_or_default(), refusal))
    }

    fn is_due(&self, cache: &Cache, now: Timestamp) -> bool {
        let interval = if cache.unanswered { RETRY_INTERVAL } else { self.interval };
        cache.last_attempt.is_none_or(|attempt| now.duration_since(attempt).abs() >= interval)
    }

    fn attempt(&self, now: Timestamp) -> archive::Result<()> {
        let Some(mut cache) = self.catalogue.write(|db| self.record_attempt(db, now))? else { return Ok(()) };
        let next_try = |hours: SignedDuration| format!("the next try is after {} hours", hours.as_hours());
        let refused = |key, answer: &str| Some((key, self.url.redact(&format!("{} answered {answer}", self.url))));
        let mut refusal = None;
        match self.fetch() {
            Ok(Satellite { elements, .. }) => {
                cache.elements = cache.elements.take().into_iter().chain([elements]).max_by_key(|set| set.datetime);
            }
            Err(Failure::NoAnswer(cause)) => {
                cache.unanswered = true;
                cache.problem = Some(format!("no answer from {} ({cause}); {}", self.url, next_try(RETRY_INTERVAL)));
            }
            Err(Failure::BadReply(cause)) => {
                cache.problem = Some(format!("cannot use the reply that {} gave: {cause}", self.url))
            }
            Err(Failure::Refused(answer)) => refusal = refused(&self.refusal_key, &answer),
            Err(Failure::NotFound(answer)) => refusal = refused(&self.own_refusal_key, &answer),
        }
        // This is shown once a person has let downloads go on.
        let resumed = refusal.as_ref().map(|(_, refusal)| format!("{refusal}; {}", next_try(self.interval)));
        cache.problem = resumed.or(cache.problem.map(|problem| self.url.redact(&problem)));
        self.catalogue.write(|db| {
            refusal.iter().try_for_each(|(key, refusal)| state::set(db, key, refusal))?;
            state::set(db, &self.cache_key, &cache)
        })
    }

    /// `None` if no request is to be made after all, as when another process has just made it.
    fn record_attempt(&self, db: &Connection, now: Timestamp) -> rusqlite::Result<Option<Cache>> {
        let (mut cache, refusal) = self.read(db)?;
        if refusal.is_some() || !self.is_due(&cache, now) {
            return Ok(None);
        }
        // If the clock has gone back, how long we have really waited is unknown, so the wait starts again.
        let has_waited = cache.last_attempt.replace(now).is_none_or(|attempt| attempt < now);
        if has_waited {
            (cache.unanswered, cache.problem) = (false, None);
        }
        state::set(db, &self.cache_key, &cache).map(|()| has_waited.then_some(cache))
    }

    fn fetch(&self) -> Result<Satellite, Failure> {
        let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(crate::util::tls::provider()).build();
        let mut reply = Agent::config_builder()
            .tls_config(tls)
            .build()
            .new_agent()
            .get(self.url.expose())
            .query("CATNR", self.catalog_number.to_string())
            .query("FORMAT", "JSON")
            .config()
            .user_agent(concat!("sstvd/", env!("CARGO_PKG_VERSION")))
            .timeout_global(Some(TIMEOUT))
            .max_redirects(0)
            .http_status_as_error(false)
            .build()
            .call()
            .map_err(Failure::NoAnswer)?;
        let text = reply.body_mut().with_config().limit(MAX_REPLY_BYTES).lossy_utf8(true).read_to_string();
        if reply.status() != 200 {
            let answer = format!("{} {:?}", reply.status(), excerpt(&text.unwrap_or_default()));
            return Err(if reply.status() == 404 { Failure::NotFound(answer) } else { Failure::Refused(answer) });
        }
        let text = text.map_err(|cause| Failure::BadReply(cause.to_string()))?;
        Satellite::parse(&text, self.catalog_number).map_err(|cause| Failure::BadReply(cause.to_string()))
    }
}

#[cfg(test)]
mod tests;
