//! What anyone on the broker may tell a station that accepts commands.

use rumqttc::Publish;

use super::connection::Connection;
use super::error::Error;
use super::settings::Settings;
use super::topics::{OFF, ON, PRESS, Topic};
use crate::outputs::feed::Command;

const COMMANDS: [(Topic, &str, Command); 3] = [
    (Topic::Listening, ON, Command::Listen),
    (Topic::Listening, OFF, Command::Pause),
    (Topic::ResumeDownloads, PRESS, Command::ResumeDownloads),
];

/// The command in a message, unless that is retained: it would be obeyed again at every connection. A retained one is
/// cleared, so that it does not hide the next that says the same.
pub(super) async fn take(
    message: &Publish,
    settings: &Settings,
    connection: &mut Connection,
) -> Result<Option<Command>, Error> {
    let Some(command) = read(message, settings) else { return Ok(None) };
    if !connection.is_retained(message).await? {
        return Ok(Some(command));
    }
    tracing::warn!("a retained command on {} is ignored; send it without the retain flag", message.topic);
    connection.publish(&message.topic, true, "").await.map(|()| None)
}

fn read(message: &Publish, settings: &Settings) -> Option<Command> {
    let is_it =
        |(topic, word, _): &(Topic, &str, _)| message.payload == word && message.topic == settings.topic(*topic);
    COMMANDS.into_iter().filter(|_| settings.accepts_commands).find(is_it).map(|(.., command)| command)
}

#[cfg(test)]
mod tests {
    use rumqttc::QoS;

    use super::*;

    #[test]
    fn only_a_known_word_on_its_own_topic_is_a_command_and_only_if_commands_are_accepted() {
        let closed = super::super::testing::settings(1883);
        let open = Settings { accepts_commands: true, ..closed.clone() };
        for (topic, word, command) in [
            ("sstvd/iss/command/listening", "OFF", Some(Command::Pause)),
            ("sstvd/iss/command/listening", "ON", Some(Command::Listen)),
            ("sstvd/iss/command/resume_downloads", "PRESS", Some(Command::ResumeDownloads)),
            ("sstvd/iss/command/listening", "PRESS", None),
            ("sstvd/iss/command/listening", "", None),
            ("sstvd/attic/command/listening", "OFF", None),
        ] {
            let message = Publish::new(topic, QoS::AtMostOnce, word);
            assert_eq!([&open, &closed].map(|settings| read(&message, settings)), [command, None], "{topic} {word}");
        }
    }
}
