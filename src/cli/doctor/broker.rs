//! Whether the broker takes the login, and passes on all that the station sends.

use super::checklist::{Diagnosis, Grade};
use crate::outputs::mqtt::{self, Finding, Settings};

pub(in crate::cli) fn check(settings: Option<&Settings>, has_passes: bool) -> Vec<Diagnosis> {
    let Some(settings) = settings else {
        return vec![(Grade::Good, "not used: the config has no [mqtt] section".to_owned())];
    };
    let mut diagnoses: Vec<Diagnosis> = match mqtt::probe(settings, has_passes) {
        Ok(findings) => findings.into_iter().map(|finding| diagnose(finding, settings)).collect(),
        Err(error) => vec![(Grade::Bad, error.to_string())],
    };
    if diagnoses.iter().all(|(grade, _)| *grade == Grade::Good) {
        let text = format!("{} takes the login, and passes on a picture's worth", settings.address());
        diagnoses.insert(0, (Grade::Good, text));
    }
    diagnoses
}

fn diagnose(finding: Finding, settings: &Settings) -> Diagnosis {
    let too_large = |what: &str, bytes: usize| {
        format!(
            "drops a message as large as {what}; raise its max_packet_size and message_size_limit to {bytes}, or set \
             mqtt.max_packet_bytes to match them"
        )
    };
    let (grade, text) = match finding {
        Finding::NoRetaining => (
            Grade::Bad,
            "refuses retained messages, which the station needs; set retain_available true in its config".to_owned(),
        ),
        Finding::NoSubscribing(topic) => {
            (Grade::Doubtful, format!("refuses a subscription to {topic}; its ACL should let this user read that"))
        }
        Finding::NoDelivery => (
            Grade::Doubtful,
            format!(
                "takes the login, but a message did not come back; its ACL should let this user read and write {}/{}/#",
                settings.topic_prefix, settings.station
            ),
        ),
        Finding::PictureDropped => (Grade::Doubtful, too_large("a picture", settings.max_packet_bytes)),
        Finding::ReceptionDropped(bytes) => (Grade::Doubtful, too_large("a shared reception", bytes)),
        Finding::NoWriting(topic) => {
            (Grade::Doubtful, format!("refuses a message on {topic}; its ACL should let this user write that"))
        }
        Finding::NoVersion5 => (Grade::Doubtful, "does not answer in MQTT 5, which mqtt.combine_with needs".to_owned()),
        Finding::Unchecked { reading, writing } => {
            let rights = [("read", reading), ("write", writing)].into_iter().filter(|(_, topics)| !topics.is_empty());
            let rights: Vec<String> = rights.map(|(verb, topics)| format!("{verb} {}", topics.join(", "))).collect();
            let text = format!("it cannot be checked from here that an ACL lets this user {}", rights.join(", and "));
            return (Grade::Good, text);
        }
    };
    (grade, format!("{} {text}", settings.address()))
}
