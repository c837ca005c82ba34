//! The server, over real sockets on loopback. The page itself is tested in a browser, in `tests/it/page/`.

use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use serde_json::{Value, json};
use sstvd_core::receiver::Spectrum;
use tempfile::TempDir;

use crate::archive::Archive;
use crate::outputs::OutputEvent;
use crate::outputs::testing::TestStation;
use crate::status::{Health, Monitor, Spectra};

const PICTURE: &str = "2026-12-20/20261220T013705Z_pd120.png";

struct Site {
    station: TestStation,
    monitor: Monitor,
    /// Holds the archive, `pictures`.
    directory: TempDir,
    address: SocketAddr,
}

impl Site {
    fn new() -> Self {
        Self::with("")
    }

    /// `keys` are more of the config's `[web]` section.
    fn with(keys: &str) -> Self {
        let config = format!("[web]\nlisten = '127.0.0.1:0'\n{keys}");
        let (monitor, directory) = (Monitor::default(), TempDir::new().unwrap());
        fs::create_dir_all(directory.path().join("pictures/2026-12-20")).unwrap();
        let settings = crate::config::parse(config.as_bytes()).unwrap().web.unwrap();
        let archive = Archive::new(directory.path().join("pictures"));
        let station = TestStation::run(super::Page::new(settings, archive, monitor.clone()));
        let url = station.wait_for(|event| if let OutputEvent::Serving(url) = event { Some(url) } else { None });
        Self { station, monitor, directory, address: url["http://".len()..url.len() - 1].parse().unwrap() }
    }

    fn store(&self, name: &str, bytes: &[u8]) {
        fs::write(self.directory.path().join("pictures").join(name), bytes).unwrap();
    }

    /// Sends bytes as they are: an HTTP client would tidy the paths that matter here.
    fn send(&self, bytes: &str) -> TcpStream {
        let mut stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        stream.write_all(bytes.as_bytes()).unwrap();
        stream
    }

    fn request(&self, method: &str, route: &str) -> (u16, Vec<u8>) {
        let mut reply = Vec::new();
        self.send(&format!("{method} {route} HTTP/1.1\r\nConnection: close\r\n\r\n")).read_to_end(&mut reply).unwrap();
        let body = reply.windows(4).position(|bytes| bytes == b"\r\n\r\n").unwrap() + 4;
        (str::from_utf8(&reply[9..12]).unwrap().parse().unwrap(), reply.split_off(body))
    }

    /// The whole reply to a GET with one more line in its head.
    fn get_with(&self, route: &str, header: &str) -> String {
        let mut reply = String::new();
        let request = format!("GET {route} HTTP/1.1\r\n{header}\r\nConnection: close\r\n\r\n");
        self.send(&request).read_to_string(&mut reply).unwrap();
        reply
    }

    fn get(&self, route: &str) -> (u16, Vec<u8>) {
        self.request("GET", route)
    }

    fn json(&self, route: &str) -> Value {
        serde_json::from_slice(&self.get(route).1).unwrap()
    }
}

#[test]
fn the_health_check_the_status_and_the_metrics_name_what_is_failing() {
    let site = Site::new();
    site.station.shown.send_modify(|it| it.status.radio = Health::OK);
    site.station.shown.send_modify(|it| _ = it.status.outputs.insert("broker", Some(Health::failing("refused"))));
    site.station.shown.send_modify(|it| it.status.counters.pictures = 3);
    assert_eq!(site.get("/healthz"), (503, b"broker: refused\n".to_vec()));
    assert_eq!(site.json("/status.json")["broker"], json!({ "ok": false, "problem": "refused" }));
    let metrics = String::from_utf8(site.get("/metrics").1).unwrap();
    for sample in ["sstvd_healthy{part=\"radio\"} 1", "sstvd_healthy{part=\"broker\"} 0", "sstvd_pictures_total 3"] {
        assert!(metrics.lines().any(|line| line == sample), "{metrics}");
    }

    site.station.shown.send_modify(|it| _ = it.status.outputs.insert("broker", Some(Health::OK)));
    assert_eq!(site.get("/healthz"), (200, b"ok\n".to_vec()));
}

#[test]
fn pictures_are_served_whole_and_cannot_be_changed() {
    let site = Site::new();
    assert_eq!(site.get("/latest.png").0, 404);
    let bytes: Vec<u8> = (0..100_000u32).map(|n| (n % 251) as u8).collect();
    for (name, route) in [("latest.png", "/latest.png".to_owned()), (PICTURE, format!("/archive/{PICTURE}"))] {
        site.store(name, &bytes);
        assert_eq!(["PUT", "POST", "DELETE"].map(|method| site.request(method, &route).0), [405; 3]);
        assert!(site.get(&route) == (200, bytes.clone()));
    }
}

#[test]
fn head_gives_no_body_and_a_bad_request_is_told_why() {
    let site = Site::new();
    site.store("latest.png", b"picture");
    for route in ["/", "/status.json", "/latest.png"] {
        assert_eq!(site.request("HEAD", route), (200, Vec::new()), "{route}");
    }
    assert_eq!(site.get("/status"), (404, b"there is no such page\n".to_vec()));
    let (status, reason) = site.get("/passes.json?limit=few");
    assert_eq!(status, 400);
    assert!(reason.ends_with(b"query string: limit: invalid digit found in string"));
}

#[test]
fn nothing_but_the_archives_own_files_is_served() {
    let site = Site::new();
    site.store("../config.toml", b"private");
    site.store("notes.txt", b"private");
    let outside = site.directory.path().join("config.toml");
    std::os::unix::fs::symlink(&outside, site.directory.path().join("pictures").join(PICTURE)).unwrap();
    let names =
        ["../config.toml", "%2e%2e%2fconfig.toml", "2026-12-20/../../config.toml", "notes.txt", "2026-12-20/", "%00"];
    for name in names.into_iter().chain([PICTURE, outside.to_str().unwrap()]) {
        assert_eq!(site.get(&format!("/archive/{name}")).0, 404, "{name}");
    }
}

#[test]
fn a_foreign_name_is_refused_unless_the_config_gives_it_or_lists_the_client() {
    let ask = |keys: &str, route: &str, host: &str| Site::with(keys).get_with(route, &format!("Host: {host}"));
    for route in ["/", "/status.json", "/passes.json", "/latest.png", "/no-such-page"] {
        let reply = ask("", route, "iss.example:8580");
        assert!(reply.starts_with("HTTP/1.1 403") && reply.contains("url under [web]"), "{reply}");
    }
    let machine = format!("{}:8580", super::hosts::machine_name());
    for (keys, host) in [
        ("", "localhost:8580"),
        ("", &machine),
        ("url = 'https://iss.example/sstv/'", "iss.example"),
        ("allow_from = ['127.0.0.1']", "any.example"),
    ] {
        assert!(ask(keys, "/status.json", host).starts_with("HTTP/1.1 200"), "{host}");
    }
}

#[test]
fn rows_come_in_bounded_pieces_and_only_for_the_picture_asked_for() {
    let site = Site::new();
    let rgb: Vec<u8> = (0..100).flat_map(|row| [row; 3 * 640]).collect();
    site.monitor.begin_picture("pd120".parse().unwrap(), None);
    assert_eq!(site.monitor.add_rows(&sstvd_core::testing::rows(0..100, rgb.clone())), 20);

    let mut fetched = Vec::new();
    while fetched.len() < rgb.len() {
        let (_, piece) = site.get(&format!("/page/rows?serial=1&first={}", fetched.len() / (3 * 640)));
        assert!((1..=64 << 10).contains(&piece.len()));
        fetched.extend(piece);
    }
    assert!(fetched == rgb);
    assert_eq!(site.get(&format!("/page/rows?serial=1&first={}", usize::MAX)), (200, Vec::new()));
    site.monitor.begin_picture("robot36".parse().unwrap(), None);
    assert_eq!(site.get("/page/rows?serial=1&first=0").0, 410);
}

#[test]
fn spectra_are_computed_only_for_somebody_who_looks() {
    let site = Site::new();
    let offer = || {
        let mut computed = false;
        site.monitor.offer_spectra(|| {
            computed = true;
            Spectra {
                frequency_hz: None,
                band: None,
                audio: Spectrum { first_hz: 0.0, step_hz: 1.0, power_db: vec![-20.4] },
            }
        });
        computed
    };
    for route in ["/", "/status.json", "/healthz", "/metrics"] {
        site.get(route);
        assert!(!offer(), "{route}");
    }
    site.get("/page/live");
    assert_eq!([offer(), offer()], [true, false]);
}

#[test]
fn stalled_clients_are_closed_to_make_room_for_new_ones() {
    let site = Site::new();
    // Far more than the sockets' buffers hold, so that a client which does not read stalls the reply.
    let size = 64 << 20;
    fs::File::create(site.directory.path().join("pictures/latest.png")).unwrap().set_len(size).unwrap();
    let mut not_reading = site.send("GET /latest.png HTTP/1.1\r\n\r\n");
    not_reading.read_exact(&mut [0]).unwrap();
    let _not_writing: Vec<_> = (0..100).map(|_| site.send("GET / HT")).collect();

    assert_eq!(site.get("/page/gallery?shelf=received&page=0").0, 200);
    match std::io::copy(&mut not_reading, &mut std::io::sink()) {
        Ok(received) => assert!(received < size),
        Err(error) => assert_eq!(error.kind(), ErrorKind::ConnectionReset),
    }
}

#[test]
fn an_endless_request_is_refused() {
    let mut reply = [0; 12];
    Site::new().send(&format!("GET / HTTP/1.1\r\nCookie: {}", "x".repeat(40 << 10))).read_exact(&mut reply).unwrap();
    assert_eq!(&reply, b"HTTP/1.1 431");
}

#[test]
fn a_port_in_use_is_reported_with_its_mend() {
    let site = Site::new();
    let settings = super::Settings::open_to_all(site.address);
    let second = TestStation::run(super::Page::new(settings, Archive::new("unused"), Monitor::default()));
    let error = second
        .wait_for(|event| if let OutputEvent::Health(it) = event { it.problem().map(str::to_owned) } else { None });
    assert!(error.contains(&site.address.to_string()) && error.ends_with("choose another port"), "{error}");
}

#[test]
fn a_client_that_is_not_listed_gets_no_answer() {
    let site = Site::with("allow_from = ['192.0.2.1']");
    assert_eq!(site.send("").read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_file_is_sent_in_part_or_not_again_until_it_changes() {
    let site = Site::new();
    site.store("latest.png", b"0123456789");
    let part = site.get_with("/latest.png", "Range: bytes=2-4");
    assert!(part.starts_with("HTTP/1.1 206") && part.ends_with("\r\n\r\n234"), "{part}");
    assert!(site.get_with("/latest.png", "Range: bytes=10-").starts_with("HTTP/1.1 416"));
    let unless_same = format!("If-None-Match: {}", part.lines().find_map(|line| line.strip_prefix("etag: ")).unwrap());
    assert!(site.get_with("/latest.png", &unless_same).starts_with("HTTP/1.1 304"));
    site.store("latest.png", b"another");
    assert!(site.get_with("/latest.png", &unless_same).ends_with("\r\n\r\nanother"));
}

#[test]
fn every_reply_has_its_type_its_lifetime_and_the_policies() {
    let site = Site::new();
    let [picture, sound] = [PICTURE.to_owned(), PICTURE.replace("png", "wav")].map(|name| {
        site.store(&name, b"bytes");
        format!("/archive/{name}")
    });
    for (route, media_type, lifetime) in [
        ("/", "text/html", "no-cache"),
        ("/page/main.js", "text/javascript", "no-cache"),
        ("/page/icon.svg", "image/svg+xml", "no-cache"),
        ("/status.json", "application/json", "no-cache"),
        (&picture, "image/png", "max-age=86400"),
        (&sound, "audio/wav", "max-age=86400"),
        (&picture.replace("pd120", "pd180"), "text/plain; charset=utf-8", "no-cache"),
        ("/nothing", "text/plain; charset=utf-8", "no-cache"),
    ] {
        let reply = site.get_with(route, "Host: localhost");
        let policies =
            ["content-security-policy: default-src 'self'; base-uri 'none'", "x-content-type-options: nosniff"];
        for header in [&*format!("content-type: {media_type}"), &*format!("cache-control: {lifetime}")]
            .into_iter()
            .chain(policies)
        {
            assert!(reply.lines().any(|line| line == header), "{route} lacks {header}");
        }
    }
}

#[test]
fn a_file_from_before_1970_is_refused_with_the_cause() {
    let site = Site::new();
    let file = fs::File::create(site.directory.path().join("pictures/latest.png")).unwrap();
    file.set_modified(std::time::UNIX_EPOCH - Duration::from_secs(1)).unwrap();
    let (status, reason) = site.get("/latest.png");
    assert!(status == 500 && reason.starts_with(b"the file's time is not between 1970"));
}
