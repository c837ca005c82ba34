use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sstvd_core::{Demodulator, Levels, Mode, Modulation, Options};

use super::*;
use crate::archive::Retention;
use crate::daemon::Output;
use crate::orbit::{self, ElementSource, Observer};
use crate::outputs::mqtt::{Login, Password, Tls};
use crate::radio::{self, DeviceSettings, Gain};
use crate::recording::RawFormat;

fn settings(text: &str) -> Settings {
    parse(text.as_bytes()).unwrap_or_else(|mistake| panic!("{mistake}\n{text}"))
}

fn meaning(bytes: &[u8]) -> String {
    format!("{:?}", parse(bytes).unwrap())
}

/// The example with the # taken from these keys, and from the sections that are off.
fn example_with(keys: &[&str]) -> String {
    let wanted = |line: &str| keys.iter().any(|key| line.starts_with(&format!("{key} =")) || line == *key);
    // The satellite's keys have the same names as others.
    let (example, _) = EXAMPLE.split_once("#[[satellite]]").unwrap();
    let lines = example.lines().map(|line| line.strip_prefix('#').filter(|line| wanted(line)).unwrap_or(line));
    lines.collect::<Vec<_>>().join("\n")
}

#[test]
fn the_example_shows_every_key_in_its_section() {
    let mut shown: Vec<(&str, Vec<&str>)> = Vec::new();
    for line in EXAMPLE.lines().map(|line| line.trim_start_matches('#')).filter(|line| !line.starts_with(' ')) {
        match (line.strip_prefix('['), line.split_once(" = ")) {
            (Some(section), _) => shown.push((section.trim_matches(['[', ']']), Vec::new())),
            (_, Some((key, _))) => shown.last_mut().unwrap().1.push(key),
            _ => {}
        }
    }
    let mut known: Vec<_> = SCHEMA.iter().map(|(section, keys)| (*section, keys.to_vec())).collect();
    shown.iter_mut().chain(&mut known).for_each(|(_, keys)| keys.sort_unstable());
    assert_eq!(shown, known);
}

#[test]
fn the_manual_lists_every_key_in_its_section() {
    let table =
        include_str!("../../docs/reference/config.md").split("\n## ").find(|it| it.starts_with("Keys")).unwrap();
    let mut listed: Vec<(&str, Vec<&str>)> = Vec::new();
    for row in table.lines().filter(|line| line.starts_with("| ")).skip(1) {
        let quoted = |cell: usize| row.split('|').nth(cell).unwrap().split('`').skip(1).step_by(2);
        listed.extend(quoted(1).map(|section| (section, Vec::new())));
        listed.last_mut().unwrap().1.extend(quoted(2));
    }
    let mut known: Vec<_> = SCHEMA.iter().map(|(section, keys)| (*section, keys.to_vec())).collect();
    listed.iter_mut().chain(&mut known).for_each(|(_, keys)| keys.sort_unstable());
    assert_eq!(listed, known);
}

#[test]
fn the_example_shows_the_defaults() {
    assert_eq!(meaning(EXAMPLE.as_bytes()), meaning(b""));
    let position = "[station]\nlatitude = 51.48\nlongitude = -0.01\n[mqtt]\nhost = '127.0.0.1'\n[web]";
    #[rustfmt::skip]
    let explicit = example_with(&[
        "latitude", "longitude", "gain_db", "ppm", "bias_tee", "mode", "headers", "levels", "denoise", "demodulator",
        "keep_audio", "keep_iq", "best_of", "[mqtt]", "host", "port", "tls", "topic_prefix", "home_assistant",
        "discovery_prefix", "max_packet_bytes", "catalog_number", "min_elevation_deg", "elements_url", "[web]", "listen",
        "keep_undecoded", "share_receptions", "combine_with", "accept_commands", "schedule",
    ]);
    assert_eq!(meaning(explicit.as_bytes()), meaning(position.as_bytes()));
}

#[test]
fn the_examples_other_values_are_valid() {
    #[rustfmt::skip]
    settings(&example_with(&[
        "latitude", "longitude", "altitude_m", "sample_rate_hz", "antenna", "settings", "max_size_mb", "max_age_days",
        "[mqtt]", "host", "username", "password_file", "ca_file", "cert_file", "key_file", "client_id", "elements_file",
    ]));
    for keys in [["command", "format", "center_hz", "sample_rate_hz"], ["file", "channel", "center_hz", "iq"]] {
        settings(&example_with(&keys).replace("\ndevice =", "\n#device ="));
    }
}

/// These files are a promise. Add to them, but never edit them to make this test pass.
#[test]
fn the_configs_of_the_first_release_keep_their_meaning() {
    let device = settings(include_str!("../../tests/fixtures/config-0.1/device.toml"));
    let radio::Settings::Device(radio) = &device.source else { panic!("{device:?}") };
    let expected = DeviceSettings {
        driver: radio::Driver::Soapy("driver=rtlsdr,serial=00000001".into()),
        frequencies_hz: vec![145.8e6, 437.55e6],
        rate_hz: Some(1_024_000.0),
        gain: Gain::ByElement(vec![("TUNER".into(), 40.2)]),
        ppm: -1.5,
        bias_tee: true,
        antenna: Some("RX".into()),
        driver_settings: vec![("digital_agc".into(), "true".into()), ("direct_samp".into(), "0".into())],
    };
    assert_eq!(*radio, expected);
    let Options { mode, headers, levels, denoise, demodulator, .. } = device.decoder;
    assert_eq!((mode.map(Mode::slug), headers, levels, denoise), (Some("robot36"), false, Some(Levels::Full), false));
    assert_eq!(demodulator, Demodulator::Discriminator);
    let retention = Retention { max_bytes: Some(500_000_000), max_age: Some(Duration::from_secs(30 * 86_400)) };
    let output = Output {
        on_picture: None,
        directory: "/srv/sstv".into(),
        keep_audio: true,
        keep_iq: true,
        keep_undecoded: true,
        best_of: false,
        retention,
    };
    assert_eq!(device.output, output);
    let broker = crate::outputs::mqtt::Settings {
        channels: Vec::new(),
        page_link: Some(crate::outputs::web::link(([0, 0, 0, 0], 8080).into())),
        host: "broker.example".into(),
        port: 8884,
        login: Some(Login { username: "roof".into(), password: Password::File("/etc/sstvd/password".into()) }),
        tls: Some(Tls { ca_file: Some("ca.pem".into()), identity: Some(("client.pem".into(), "client.key".into())) }),
        client_id: Some("roof-station".into()),
        station: "roof-2".into(),
        topic_prefix: "home/sstv".into(),
        discovery_prefix: Some("ha".into()),
        max_packet_bytes: 131_072,
        keep_alive: std::time::Duration::from_secs(30),
        share_receptions: false,
        combine_with: Vec::new(),
        accepts_commands: false,
    };
    assert_eq!(device.mqtt, Some(broker));
    let orbit = orbit::Settings {
        observer: Observer::new(-33.9, 151.2, 40.0).unwrap(),
        main: orbit::Spacecraft::numbered(57_172, vec![145.8e6, 437.55e6]),
        others: Vec::new(),
        min_elevation_deg: 10.0,
        elements: ElementSource::File("elements.tle".into()),
    };
    assert_eq!(
        (device.orbit, device.web),
        (Some(orbit), Some(crate::outputs::web::Settings::open_to_all(([0, 0, 0, 0], 8080).into())))
    );

    let command = settings(include_str!("../../tests/fixtures/config-0.1/command.toml"));
    let radio::Settings::Command(program) = &command.source else { panic!("{command:?}") };
    assert_eq!((&*program.program, program.arguments.len(), program.format), ("rtl_sdr", 5, RawFormat::Cu8));
    assert_eq!((program.rate_hz, program.frequency_hz, program.center_hz), (240e3, 437.55e6, 437.61e6));
    let broker = command.mqtt.unwrap();
    assert_eq!((broker.port, broker.discovery_prefix), (1883, None));
    assert_eq!(broker.login.unwrap().password, Password::Text(" p#ss ".into()));
    assert!(
        matches!(command.orbit.unwrap().elements, ElementSource::Download { url, .. } if url.to_string().contains("127.0.0.1"))
    );

    let file = settings(include_str!("../../tests/fixtures/config-0.1/file.toml"));
    assert!(matches!(file.source, radio::Settings::File { path, hints } if hints.iq && path == Path::new("pass.wav")));
}

#[test]
fn the_config_of_the_second_release_keeps_its_meaning() {
    let club = settings(include_str!("../../tests/fixtures/config-0.2/club.toml"));
    let broker = club.mqtt.unwrap();
    assert!(broker.share_receptions && club.output.best_of && !club.output.keep_undecoded);
    assert_eq!(broker.station, "roof");
    assert_eq!(broker.combine_with, ["anna", "attic"]);
}

#[test]
fn the_configs_of_release_0_3_keep_their_meaning() {
    let setup = settings(include_str!("../../tests/fixtures/config-0.3/setup.toml"));
    assert_eq!(setup.source.frequencies_hz(), [145.8e6, 437.55e6]);
    assert_eq!((setup.operator.callsign.as_deref(), setup.operator.locator), (Some("N0CALL"), "JJ00aa".parse().ok()));
    assert!(setup.orbit.unwrap().others.len() == 9 && setup.mqtt.unwrap().login.is_some() && setup.web.is_some());

    let other = settings(include_str!("../../tests/fixtures/config-0.3/hook.toml"));
    assert!(other.output.on_picture.is_some_and(|it| it.program == "post-slide" && it.time_limit.as_secs() == 20));
    assert_eq!(other.web.unwrap().allow_from.unwrap(), [std::net::Ipv4Addr::new(192, 0, 2, 2)]);
    assert_eq!(other.orbit.unwrap().others[0].frequencies_hz, [435.175e6]);
}

#[test]
fn the_configs_of_release_0_4_keep_their_meaning() {
    let setup = settings(include_str!("../../tests/fixtures/config-0.4/setup.toml"));
    let radio::Settings::Device(radio) = &setup.source else { panic!("{setup:?}") };
    assert!(matches!(&radio.driver, radio::Driver::RtlTcp(address) if address.to_string() == "192.0.2.3:1234"));
    assert_eq!((setup.channels[0].frequency_hz, setup.channels[0].modulation), (14.23e6, Modulation::Usb));

    let Settings { shack, channels, mqtt, .. } = settings(include_str!("../../tests/fixtures/config-0.4/shack.toml"));
    assert!(shack.only_in_passes && mqtt.unwrap().accepts_commands);
    let programs = [shack.programs.before_listening, shack.programs.after_listening];
    assert_eq!(programs.map(|it| it.unwrap().program), ["touch", "rm"]);
    assert_eq!([shack.rotator, shack.rig].map(|it| it.unwrap().to_string()), ["192.0.2.4:4533", "192.0.2.5:4532"]);
    let port = radio::Port { antenna: Some("RX".into()), settings: vec![("direct_samp".into(), "2".into())] };
    let (name, modulation) = ("40 m".into(), Modulation::Lsb);
    assert_eq!(channels, [radio::Channel { name, frequency_hz: 7.165e6, modulation, port, keep_capture: true }]);
}

#[test]
fn a_file_means_the_same_however_it_was_saved() {
    let text = "# Zürich\n[source]\nfrequency_hz = 437_550_000\n[output]\ndirectory = \"Bilder für alle\"\n";
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let marked = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    for saved in [
        marked.clone().into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        text.replace("437_550_000", "437.55e6").into_bytes(),
        text.replace("437_550_000", "[437550000.0]").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        [b"# Z\xFCrich\n", text.as_bytes()].concat(),
    ] {
        assert_eq!(meaning(&saved), meaning(text.as_bytes()));
    }
    let legacy = b"[output]\ndirectory = 'f\xFCr'".to_vec();
    for unmarked in [legacy, utf16(text, u16::to_le_bytes), utf16(text, u16::to_be_bytes)] {
        assert!(parse(&unmarked).unwrap_err().to_string().contains("save the file as UTF-8"));
    }
}

#[test]
fn each_usual_mistake_gets_its_line_and_its_mend() {
    for (text, remedy) in [
        ("[source]\nfrequency_hz = 145.8", "looks like MHz; write 145_800_000"),
        ("[source]\nfrequency_hz = [145_800_000, 437550]", "looks like kHz; write 437_550_000"),
        ("[source]\nfrequency_hz = \"145.8 MHz\"", "without quotes or a unit"),
        ("[source]\nfrequency_hz = 145.8 MHz", "no unit or comma"),
        ("[source]\nfrequency_hz = 145,800,000", "no unit or comma"),
        ("[mqtt]\nhost = 'a'\ncombine_with = 'attic'", "must be a list"),
        ("[mqtt]\nhost = 'a'\ncombine_with = ['../#']", "goes into topics"),
        ("[mqtt]\nhost = 'a'\ncombine_with = ['iss']", "names this station itself"),
        ("[output]\nbest_of = false\n[mqtt]\nhost = 'a'\ncombine_with = ['attic']", "needs best-of"),
        ("[source]\nfrequency_hz = []", "add a [[channel]]"),
        ("[source]\nfrequency_hz = nan", "must be a number"),
        ("[source]\nfrequency = 145800000", "did you mean frequency_hz?"),
        ("[source]\ngain = 30", "did you mean gain_db?"),
        ("[source]\nsample_rate_hz = 2.4", "write 2_400_000"),
        ("[source]\ndevice = \"rtlsdr\"", "driver=rtlsdr"),
        ("[source]\ndevice = \"driver=a\\u0000\"", "NUL"),
        ("[source]\ndevice = “driver=rtlsdr”", "curly quotes"),
        ("[source]\nbias_tee = \"yes\"", "true or false"),
        ("[source]\nbias_tee = True", "lower case"),
        ("[source]\ncommand = \"arecord -t raw\"", "each argument in quotes"),
        ("[source]\ncommand = [\"arecord -t raw\"]", "each argument in quotes"),
        ("[source]\ndevice = \"driver=rtlsdr\"\nfile = \"a.wav\"", "keep one"),
        ("[source]\ncommand = [\"rtl_sdr\"]\nformat = \"cu8\"", "set sample_rate_hz"),
        ("[source]\ncommand = [\"rtl_fm\"]\ngain_db = 30", "only to a device"),
        ("[source]\ncommand = [\"rtl_fm\"]\nfrequency_hz = [145.8e6, 437.55e6]", "only a device can be retuned"),
        ("[source]\n[source]", "may appear once"),
        ("[Source]", "did you mean [source]?"),
        ("host = \"pi\"", "below a line [mqtt]"),
        ("[output]\n#[mqtt]\nhost = \"pi\"", "no # before that line"),
        ("[mqtt]", "add host"),
        ("[mqtt]\nhost = 192.168.1.10", "needs double quotes"),
        ("[mqtt]\nhost: \"pi\"", "key = value"),
        ("[mqtt]\nhost = \"mqtt://pi:1883\"", "keys of their own"),
        ("[mqtt]\nhost = \"pi\"\nport = 188300", "from 1 to 65535"),
        ("[mqtt]\nhost = \"pi\"\nuser = \"me\"", "did you mean username?"),
        ("[mqtt]\nhost = \"pi\"\ntopic_prefix = \"a/#\"", "no + or #"),
        ("[mqtt]\nhost = \"pi\"\ntls = false\nca_file = \"ca.pem\"", "set tls = true"),
        ("[station]\nname = \"my station\"", "such as \"roof-2\""),
        ("[station]\nlatitude = 48.2", "add longitude"),
        ("[station]\nlongitude = 0\nlatitude = 151.2", "negative to the south"),
        ("[decoder]\nmode = \"pd121\"", "sstvd modes"),
        ("[decoder]\nlevels = \"tv\"", "\"studio\""),
        ("[output]\ndirectory = \"C:\\Users\\me\"", "single quotes"),
        ("[output]\nmax_age_days = 0", "for no limit, delete the line"),
        ("[web]\nport = 8580", "as listen = "),
        ("[mqtt]\nhost = 127.0.0.1", "line 2: an address needs"),
        ("[web]\nlisten = 0.0.0.0:8580 # all", "line 2: an address needs"),
        ("[web]\nlisten = 8580", "\"127.0.0.1:8580\""),
    ] {
        let message = parse(text.as_bytes()).unwrap_err().to_string();
        let line = format!("line {}: ", text.lines().count());
        assert!(message.starts_with(&line) && message.contains(remedy), "{text}\n{message}");
    }
}

#[test]
fn no_message_repeats_a_password() {
    for line in [
        "password = 73737373",
        "password = x73737373",
        "password = \"73737373",
        "password = \"73737373\\q\"",
        "pasword = \"73737373\"",
        "password = \"73737373\"\npassword = \"73737373\"",
        "password = \"73737373\"\npassword_file = \"p\"",
        "host = \"mqtt://me:73737373@pi\"",
    ] {
        let message = parse(format!("[mqtt]\nusername = 'me'\n{line}\n").as_bytes()).unwrap_err().to_string();
        assert!(!message.contains("7373"), "{message}");
    }
    assert!(!meaning(b"[mqtt]\nhost = 'pi'\nusername = 'me'\npassword = '73737373'").contains("7373"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_damage_to_a_file_panics(edits in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        let mut bytes = include_bytes!("../../tests/fixtures/config-0.1/device.toml").to_vec();
        for (index, byte) in edits {
            *index.get_mut(&mut bytes) = byte;
        }
        if let Err(mistake) = parse(&bytes) {
            prop_assert!(mistake.to_string().starts_with("line "));
        }
    }
}

#[test]
fn every_key_refuses_or_takes_every_kind_of_value() {
    let values = [
        "-1",
        "0",
        "1e308",
        "-inf",
        "99999999999999999999",
        "''",
        "'é'",
        "[]",
        "[[1]]",
        "{}",
        "{ '' = [] }",
        "07:32:00",
    ];
    for (section, keys) in SCHEMA {
        for (key, value) in keys.iter().flat_map(|key| values.map(|value| (key, value))) {
            let heading =
                if document::LIST_SECTIONS.contains(section) { format!("[{section}]") } else { section.to_string() };
            if let Err(mistake) = parse(format!("[{heading}]\n{key} = {value}").as_bytes()) {
                assert!(mistake.to_string().contains(&format!(": {section}.")), "{key} = {value}: {mistake}");
            }
        }
    }
}

#[test]
fn a_satellite_needs_only_its_name_and_the_configs_values_win() {
    let position = "[station]\nlatitude = 48\nlongitude = 16\n";
    let example = EXAMPLE[EXAMPLE.find("#[[satellite]]").unwrap()..].replace("\n#", "\n").replace("\n ", "\n# ");
    let more = "[[satellite]]\nname = 'utmn 2'\nfrequency_hz = 436e6\n[[satellite]]\nname = '<new>'\ncatalog_number = 100470\nfrequency_hz = 435e6";
    let others = settings(&format!("{position}{}\n{more}", &example[1..])).orbit.unwrap().others;
    let read: Vec<_> = others.iter().map(|it| (it.name.as_str(), it.catalog_number, it.frequencies_hz[0])).collect();
    assert_eq!(read, [("UmKA-1", 57_172, 437.625e6), ("UTMN-2", 57_203, 436e6), ("<new>", 100_470, 435e6)]);

    let numbered =
        |number| format!("[[satellite]]\nname = 'n{number}'\ncatalog_number = {number}\nfrequency_hz = 435e6\n");
    assert_eq!(
        settings(&format!("{position}{}", (1..=32).map(numbered).collect::<String>())).orbit.unwrap().others.len(),
        32
    );
    for (text, mend) in [
        ((1..=33).map(numbered).collect(), "line 133: satellite.name is one too many"),
        (numbered(1) + &numbered(1).replace("n1", "other"), "listed above it"),
        (numbered(25_544), "followed already"),
        ("[[satellite]]\nname = 'ISS'".to_owned(), "needs no such section"),
        ("[[satellite]]\nname = 'JAMX01'".to_owned(), "choose from UmKA-1"),
        ("[[satellite]]\ncatalog_number = 57172".to_owned(), "line 4: satellite.name is missing"),
        ("[[satellite]]\nnmae = 'UmKA-1'".to_owned(), "[[satellite]] has no key nmae; did you mean name?"),
        ("[satellite]\nname = 'UmKA-1'".to_owned(), "write this section as [[satellite]]"),
        ("[[satellites]]\nname = 'UmKA-1'".to_owned(), "did you mean [[satellite]]?"),
    ] {
        let mistake = parse(format!("{position}{text}").as_bytes()).unwrap_err().to_string();
        assert!(mistake.contains(mend), "{mistake}");
    }
    assert!(
        parse(b"[[satellite]]\nname = 'UmKA-1'")
            .unwrap_err()
            .to_string()
            .contains("set locator, or latitude and longitude")
    );
}

#[test]
fn a_locator_stands_in_for_the_position_and_a_position_gives_a_locator() {
    let (by_locator, both) = (settings("[station]\nlocator = 'jj00'"), "[station]\nlatitude = 48.2\nlongitude = 16.4");
    assert_eq!(by_locator.orbit.unwrap().observer, orbit::Observer::new(0.5, 1.0, 0.0).unwrap());
    assert_eq!(settings(both).operator.locator, "JN88ee".parse().ok());
    assert_eq!(settings(&format!("{both}\nlocator = 'JN88'")).orbit, settings(both).orbit);
    for (line, remedy) in [("locator = 'JN8'", "4, 6 or 8"), ("callsign = 'N0 CALL'", "letters, digits")] {
        assert!(parse(format!("[station]\n{line}").as_bytes()).unwrap_err().to_string().contains(remedy));
    }
}

#[test]
fn a_key_for_the_shack_that_cannot_work_is_refused_with_its_remedy() {
    let placed = |rest: &str| format!("[station]\nlocator = 'JN88'\n{rest}");
    for (config, remedy) in [
        ("source.device = 'rtl_tcp=attic:1234'".to_owned(), "write rtl_tcp = \"HOST:1234\""),
        ("[source]\ndevice = 'driver=rtlsdr'\nrtl_tcp = 'attic'".to_owned(), "keep one of"),
        ("source.rtl_tcp = 'tcp://attic'".to_owned(), "must be a name or an address"),
        ("[source]\nrtl_tcp = 'attic'\nsample_rate_hz = 480_000".to_owned(), "from 900_001"),
        ("[source]\nrtl_tcp = 'attic'\ngain_db = { LNA = 3 }".to_owned(), "give a number"),
        ("source.schedule = 'passes'".to_owned(), "give a locator"),
        ("[rotator]".to_owned(), "give a locator"),
        (placed("[source]\nschedule = 'sometimes'"), "\"passes\""),
        (placed("[source]\nfile = 'a.wav'\nschedule = 'passes'"), "a recording"),
        (placed("[source]\nbefore_listening = 'systemctl stop rtl_433'"), "in quotes of its own"),
        (placed("[source]\ncommand = ['cat']\nformat = 'cu8'\nsample_rate_hz = 48e3\n[rig]"), "a source of audio"),
    ] {
        let mistake = parse(config.as_bytes()).unwrap_err().to_string();
        assert!(mistake.contains(remedy), "{mistake}");
    }
    let shack = settings(&placed("[rotator]\n[rig]\naddress = 'shack'")).shack;
    assert_eq!([shack.rotator, shack.rig].map(|it| it.unwrap().to_string()), ["127.0.0.1:4533", "shack:4532"]);
}
