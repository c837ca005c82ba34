//! What this module's tests share.

use super::settings::Settings;

pub fn settings(port: u16) -> Settings {
    let config = format!("[mqtt]\nhost = '127.0.0.1'\nport = {port}");
    crate::config::parse(config.as_bytes()).unwrap().mqtt.unwrap()
}
