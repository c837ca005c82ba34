//! Every section and key of the config.
//!
//! A reader reaches a key only through its field here. So the compiler refuses a key that is not listed, and warns of a
//! listed one that nothing reads.

use super::document::{Document, Key, Schema};

/// Makes [`SCHEMA`], a struct for each section with a field for each key, and [`Keys`], which holds them all. The sections
/// in brackets at the end are the [lists](super::document::LIST_SECTIONS).
macro_rules! sections {
    ($($section:ident: $name:ident { $($key:ident),+ $(,)? })+ $([$list:ident: $item:ident { $($item_key:ident),+ }])+) => {
        pub(super) const SCHEMA: &Schema = &[
            $((stringify!($section), &[$(stringify!($key)),+]),)+
            $((stringify!($list), &[$(stringify!($item_key)),+]),)+
        ];

        $(pub(super) struct $name<'a> {
            $(pub $key: Key<'a>,)+
        })+

        $(pub(super) struct $item<'a> {
            $(pub $item_key: Key<'a>,)+
        })+

        pub(super) struct Keys<'a> {
            $(pub $section: $name<'a>,)+
            $(pub $list: Vec<$item<'a>>,)+
        }

        impl<'a> Keys<'a> {
            pub fn of(document: &'a Document) -> Self {
                Self {
                    $($section: $name { $($key: document.key(stringify!($section), stringify!($key))),+ },)+
                    $($list: (0..document.list(stringify!($list)).len())
                        .map(|index| $item { $($item_key: document.list_key(stringify!($list), index, stringify!($item_key))),+ })
                        .collect(),)+
                }
            }
        }
    };
}

// Messages list the sections and keys in this order.
sections! {
    station: StationKeys { name, callsign, locator, latitude, longitude, altitude_m }
    source: SourceKeys {
        device, rtl_tcp, command, file, frequency_hz, sample_rate_hz, gain_db, ppm, bias_tee, antenna, settings, format, center_hz,
        iq, channel, schedule, before_listening, after_listening,
    }
    decoder: DecoderKeys { mode, headers, levels, denoise, demodulator }
    output: OutputKeys {
        directory, keep_audio, keep_iq, keep_undecoded, best_of, max_size_mb, max_age_days, on_picture, on_picture_seconds,
    }
    mqtt: MqttKeys {
        host, port, username, password, password_file, tls, ca_file, cert_file, key_file, client_id, topic_prefix,
        home_assistant, discovery_prefix, max_packet_bytes, keep_alive_seconds, share_receptions, combine_with,
        accept_commands,
    }
    orbit: OrbitKeys { catalog_number, elements_file, elements_url, min_elevation_deg }
    web: WebKeys { listen, url, allow_from }
    rotator: RotatorKeys { address }
    rig: RigKeys { address }
    [satellite: SatelliteKeys { name, catalog_number, frequency_hz }]
    [channel: ChannelKeys { name, frequency_hz, modulation, antenna, settings, keep_capture }]
}
