//! What a rotator and a receiver share: the connection, and following a pass tick by tick.

use std::time::Duration;

use tokio::time::sleep;

use super::link::Link;
use crate::outputs::feed::{Feed, OutputEvent};
use crate::passes::Aim;
use crate::status::{Health, StationState};
use crate::util::address::Address;
use crate::util::backoff::Backoff;

/// The satellite's position is worked out this often.
const TICK: Duration = Duration::from_secs(1);
const BACKOFF: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(8));

/// Equipment that follows a pass. Each connection has a new one, so nothing is assumed of what happened in between.
pub(super) trait Follower: Default {
    /// Its server, and its section of the config.
    const SERVER: &'static str;
    const SECTION: &'static str;

    /// It is called at each tick. An error continues a sentence that begins with the server.
    async fn follow(&mut self, link: &mut Link, aim: Option<&Aim>) -> Result<(), String>;

    /// A fault that a new connection would not mend, in the same form.
    fn problem(&self) -> Option<&str> {
        None
    }
}

/// Keeps a connection between passes too, so that a server that has gone shows before it is needed.
pub(super) async fn serve<F: Follower>(address: &Address, feed: &Feed) {
    // The catalogue may know of a pause.
    feed.status.wait_until(|it| it.remembered.is_some()).await;
    let named = |problem: &str| format!("{} at {address} {problem}", F::SERVER);
    let (mut backoff, mut shown) = (BACKOFF, None);
    let mut show = |health: Health| {
        if shown.replace(health.clone()).as_ref() != Some(&health) {
            feed.report(OutputEvent::Health(health));
        }
    };
    loop {
        let mut session = async || -> Result<std::convert::Infallible, String> {
            let (mut link, mut follower) = (Link::connect(address, F::SECTION).await?, F::default());
            loop {
                // A pause gives the operator all the equipment, and not the radio alone.
                match feed.status.read(|it| (it.status.state, it.aim.clone())) {
                    (StationState::Paused, _) => follower = F::default(),
                    (_, aim) => follower.follow(&mut link, aim.as_ref()).await?,
                }
                show(Health::of(follower.problem().map(named)));
                link.idle(TICK).await?;
                backoff.reset();
            }
        };
        let Err(problem) = session().await;
        show(Health::failing(named(&problem)));
        sleep(backoff.next_pause()).await;
    }
}
