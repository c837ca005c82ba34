//! Downloading elements within CelesTrak's usage policy: a few requests a day, and after any answer but 200, no more
//! until a person has looked.
//!
//! Every decision is made from the disk, and each attempt is recorded before it is made. So neither a crash loop nor
//! `sstvd passes` beside the daemon adds requests.

mod url;

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use sgp4::Elements;
use ureq::Agent;
use ureq::tls::TlsConfig;

pub(crate) use self::url::ElementsUrl;
use super::elements::{Satellite, excerpt};
use crate::util::files::write_atomically;

const FORMAT: u32 = 1;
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
    format: u32,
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

/// One satellite's download and its files.
pub(super) struct Download<'a> {
    url: &'a ElementsUrl,
    catalog_number: u64,
    cache: PathBuf,
    interval: SignedDuration,
    /// Holds the server's refusal, and is named after the main satellite. While it exists nothing is downloaded.
    stop: PathBuf,
    /// Stops this satellite's downloads alone, once the server has not found it. For the main one it is the same file.
    own_stop: PathBuf,
}

impl<'a> Download<'a> {
    pub fn new(url: &'a ElementsUrl, directory: &Path, catalog_number: u64, main_catalog_number: u64) -> Self {
        let path = |number: u64, extension: &str| directory.join(format!("orbit-{number}.{extension}"));
        Self {
            url,
            catalog_number,
            cache: path(catalog_number, "json"),
            interval: if catalog_number == main_catalog_number { INTERVAL } else { OTHERS_INTERVAL },
            stop: path(main_catalog_number, "stopped"),
            own_stop: path(catalog_number, "stopped"),
        }
    }

    /// Downloads if that is due. Returns the newest good elements, and what went wrong last.
    pub fn refresh(&self, now: Timestamp) -> (Option<Satellite>, Option<String>) {
        let mut cache: Cache =
            fs::read(&self.cache).ok().and_then(|json| serde_json::from_slice(&json).ok()).unwrap_or_default();
        // Releases up to 0.3 stored the whole address, here and in a refusal.
        cache.problem = cache.problem.map(|problem| self.url.redact(&problem));
        if !self.stop.exists()
            && !self.own_stop.exists()
            && let Err(cause) = self.attempt_if_due(&mut cache, now)
        {
            cache.problem =
                Some(format!("elements are not downloaded while {} cannot be written: {cause}", self.cache.display()));
        }
        let stopped = [&self.own_stop, &self.stop].into_iter().find_map(|stop| {
            let refusal = fs::read_to_string(stop).ok()?;
            Some(format!(
                "{}, so downloads have stopped; mend the cause, then delete {}",
                self.url.redact(refusal.trim()),
                stop.display()
            ))
        });
        (cache.elements.and_then(|elements| Satellite::new(elements).ok()), stopped.or(cache.problem))
    }

    fn attempt_if_due(&self, cache: &mut Cache, now: Timestamp) -> io::Result<()> {
        let interval = if cache.unanswered { RETRY_INTERVAL } else { self.interval };
        let waited = cache.last_attempt.map_or(interval, |attempt| now.duration_since(attempt));
        if waited.abs() < interval {
            return Ok(());
        }
        cache.format = FORMAT;
        cache.last_attempt = Some(now);
        if waited.is_negative() {
            // The clock has gone back, so how long we have really waited is unknown: start the wait again.
            return self.save(cache);
        }
        cache.unanswered = false;
        cache.problem = None;
        self.save(cache)?;

        match self.fetch() {
            Ok(Satellite { elements, .. }) => {
                cache.elements = cache.elements.take().into_iter().chain([elements]).max_by_key(|set| set.datetime);
            }
            Err(Failure::NoAnswer(cause)) => {
                cache.unanswered = true;
                cache.problem = Some(format!("no answer from {} ({cause}); the next try is after 2 hours", self.url));
            }
            Err(Failure::BadReply(cause)) => {
                cache.problem = Some(format!("cannot use the reply that {} gave: {cause}", self.url));
            }
            Err(Failure::Refused(answer)) => cache.problem = Some(self.stop_with(&self.stop, &answer)?),
            Err(Failure::NotFound(answer)) => cache.problem = Some(self.stop_with(&self.own_stop, &answer)?),
        }
        cache.problem = cache.problem.take().map(|problem| self.url.redact(&problem));
        self.save(cache)
    }

    /// Returns the problem to show once a person has deleted the file.
    fn stop_with(&self, stop: &Path, answer: &str) -> io::Result<String> {
        let refusal = format!("{} answered {}", self.url, self.url.redact(answer));
        write_atomically(stop, format!("{refusal}\n").as_bytes())?;
        Ok(format!("{refusal}; the next try is after {} hours", self.interval.as_hours()))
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

    fn save(&self, cache: &Cache) -> io::Result<()> {
        write_atomically(&self.cache, &serde_json::to_vec_pretty(cache)?)
    }
}

#[cfg(test)]
mod tests;
