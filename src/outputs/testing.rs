//! One output, run as the station would run it.

use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use tokio::sync::watch;

use super::feed::{AnyOutput, Feed, OutputEvent};
use super::notification::{Entry, Notification};
use crate::status::{SharedStatus, Snapshot};

pub struct TestStation {
    pub shown: watch::Sender<Snapshot>,
    due: watch::Sender<Option<Arc<Entry>>>,
    events: Mutex<Receiver<OutputEvent>>,
    thread: JoinHandle<anyhow::Result<()>>,
}

impl TestStation {
    pub fn run(output: impl Into<AnyOutput>) -> Self {
        let (output, (shown, status)) = (output.into(), SharedStatus::for_test());
        let ((due, entries), (sender, events)) = (watch::channel(None), mpsc::channel());
        let (name, for_health) = (output.consumer.name, shown.clone());
        let report = move |event| {
            if let OutputEvent::Health(health) = &event {
                for_health.send_modify(|it| _ = it.status.outputs.insert(name, Some(health.clone())));
            }
            let _ = sender.send(event);
        };
        let feed = Feed::new(name, status, entries, report);
        Self { shown, due, events: events.into(), thread: std::thread::spawn(|| super::run(vec![(output, feed)])) }
    }

    /// Waits until the output has acknowledged it.
    pub fn give(&self, notification: Notification) {
        let key = fastrand::i64(..);
        self.due.send_replace(Some(Arc::new(Entry { key, notification })));
        self.wait_for(|event| (event == OutputEvent::Acknowledged(key)).then_some(()));
    }

    pub fn wait_for<T>(&self, wanted: impl Fn(OutputEvent) -> Option<T>) -> T {
        self.events.lock().unwrap().iter().find_map(wanted).expect("the output has ended")
    }

    pub fn stop(self) {
        drop(self.due);
        self.thread.join().unwrap().unwrap();
    }
}
