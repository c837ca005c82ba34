//! What is about to be saved, in a few lines. It holds no password.

use super::answers::{NONE, Page, Place};
use crate::config::Draft;
use crate::daemon::Settings;
use crate::radio::{self, DeviceSettings, Driver};
use crate::util::text::printable;

pub(super) fn summary(draft: &Draft, settings: &Settings) -> String {
    let listed = |items: Vec<String>| if items.is_empty() { NONE.to_owned() } else { items.join(", ") };
    let source = match &settings.source {
        radio::Settings::Device(DeviceSettings { driver: Driver::Soapy(arguments), .. }) => arguments.clone(),
        radio::Settings::Device(DeviceSettings { driver: Driver::RtlTcp(address), .. }) => {
            format!("rtl_tcp at {address}")
        }
        radio::Settings::Command(command) => format!("the program {}", command.program),
        radio::Settings::File { path, .. } => format!("the recording {}", path.display()),
    };
    let broker = settings.mqtt.as_ref().map(|broker| {
        let login = broker.login.as_ref().map_or("no login".to_owned(), |it| format!("the login {}", it.username));
        format!("{}, with {login}{}", broker.address(), if broker.tls.is_some() { " and TLS" } else { "" })
    });
    let page = match Page::of(settings) {
        Page::Network => "for anyone on the network",
        Page::Local => "for this machine alone",
        Page::Off => NONE,
    };
    let rows = [
        ("Call sign", listed(Vec::from_iter(settings.operator.callsign.clone()))),
        ("Position", Place::of(draft, settings).to_string()),
        ("Source", source),
        (
            "Frequencies",
            listed(settings.source.frequencies_hz().iter().map(|hz| format!("{:.3} MHz", hz / 1e6)).collect()),
        ),
        ("Cubesats", listed(settings.orbit.iter().flat_map(|it| &it.others).map(|it| it.name.clone()).collect())),
        ("Channels", listed(settings.channels.iter().map(|it| it.name.clone()).collect())),
        ("Broker", listed(Vec::from_iter(broker))),
        ("Live page", page.to_owned()),
    ];
    rows.map(|(heading, text)| format!("\n  {heading:12} {}", printable(&text))).concat() + "\n"
}
