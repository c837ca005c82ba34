//! Runs the outputs, all on the calling thread.

use std::time::Duration;

use anyhow::Context;

use super::feed::{AnyOutput, Feed, OutputEvent};
use crate::status::Health;

/// A thread for blocking work ends after it has been idle for this long.
const IDLE_TIME: Duration = Duration::from_secs(2);

/// Returns once every output has ended. One that panics shows that in the status, and stops no other.
pub(crate) fn run(outputs: Vec<(AnyOutput, Feed)>) -> anyhow::Result<()> {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_all().thread_name("blocking").thread_keep_alive(IDLE_TIME).build();
    let runtime = runtime.context("cannot start the outputs")?;
    let watch = |(output, feed): (AnyOutput, Feed)| {
        let (for_failure, task) = (feed.clone(), runtime.spawn((output.run)(feed)));
        runtime.spawn(async move {
            if task.await.is_err() {
                for_failure.report(OutputEvent::Health(Health::failing("it has failed, which is a bug in sstvd")));
            }
        })
    };
    for task in outputs.into_iter().map(watch).collect::<Vec<_>>() {
        runtime.block_on(task)?;
    }
    // A blocking task may be stuck on the disk.
    runtime.shutdown_background();
    Ok(())
}
