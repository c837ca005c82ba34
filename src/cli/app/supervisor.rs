//! What the Supervisor knows of the station's surroundings.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use ureq::Agent;

/// The start waits for two requests at most.
const TIMEOUT: Duration = Duration::from_secs(3);
/// Core's config, which lists every integration, takes some tens of kilobytes.
const MOST_REPLY_BYTES: u64 = 1 << 20;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Surroundings {
    pub(super) broker: Option<Broker>,
    pub(super) position: Option<Position>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Broker {
    pub host: String,
    pub port: Option<u16>,
    pub ssl: Option<bool>,
    pub username: Option<String>,
    pub password: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Position {
    pub latitude: f64,
    pub longitude: f64,
    pub elevation: Option<f64>,
}

/// The Supervisor wraps its own replies, but not those that it passes on from Core.
#[derive(Deserialize)]
struct Wrapped<T> {
    data: T,
}

pub(super) struct Supervisor {
    agent: Agent,
    url: String,
    authorization: String,
}

impl Supervisor {
    pub fn new(url: &str, token: &str) -> Self {
        let config = Agent::config_builder().proxy(None).max_redirects(0).timeout_global(Some(TIMEOUT)).build();
        Self { agent: config.into(), url: url.to_owned(), authorization: format!("Bearer {token}") }
    }

    /// What it cannot say just now stays as it was `known`.
    pub fn update(&self, known: &Surroundings) -> Surroundings {
        Surroundings {
            broker: self.get("services/mqtt").map(|it: Wrapped<Broker>| it.data).or(known.broker.clone()),
            position: self.get("core/api/config").or(known.position),
        }
    }

    fn get<T: DeserializeOwned>(&self, route: &str) -> Option<T> {
        let request = self.agent.get(format!("{}/{route}", self.url)).header("Authorization", &self.authorization);
        let body = request.call().and_then(|mut it| it.body_mut().with_config().limit(MOST_REPLY_BYTES).read_to_vec());
        let reply = body.map_err(anyhow::Error::from).and_then(|body| Ok(serde_json::from_slice(&body)?));
        reply.inspect_err(|cause| tracing::debug!("the Supervisor has no {route}: {cause}")).ok()
    }
}
