//! The download against a stand-in server on loopback. Every refresh starts from the disk, as after a restart.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use tempfile::TempDir;

use super::super::ISS_CATALOG_NUMBER;
use super::super::testing::{OMM, at};
use super::*;

/// A server that gives each of its replies once, and a cache directory.
struct TestServer {
    url: ElementsUrl,
    directory: TempDir,
    catalogue: Catalogue,
    /// Each request's first line, and whether the attempt was on disk when it came.
    requests: Arc<Mutex<Vec<(String, bool)>>>,
}

/// Hangs up without a word.
const NO_ANSWER: (u16, &str) = (0, "");

impl TestServer {
    fn new(replies: &[(u16, &str)]) -> Self {
        Self::at("http://HOST/gp.php", replies)
    }

    fn at(url: &str, replies: &[(u16, &str)]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = ElementsUrl::new(url.replace("HOST", &listener.local_addr().unwrap().to_string()));
        let directory = tempfile::tempdir().unwrap();
        let catalogue = Catalogue::new(directory.path().join("state"));
        let server = Self { url, directory, catalogue: catalogue.clone(), requests: Arc::default() };
        let requests = Arc::clone(&server.requests);
        let is_recorded = move || catalogue.query(|db| state::get::<Cache>(db, "elements 25544")).unwrap().is_some();
        let replies: Vec<_> = replies.iter().map(|&(code, body)| (code, body.to_owned())).collect();
        std::thread::spawn(move || {
            for (code, body) in replies {
                let (mut stream, _) = listener.accept().unwrap();
                let head: Vec<_> =
                    BufReader::new(&stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
                requests.lock().unwrap().push((head[0].clone(), is_recorded()));
                if code != NO_ANSWER.0 {
                    // The client may rightly hang up on a reply that is too long.
                    let _ = write!(
                        stream,
                        "HTTP/1.1 {code} X\r\nLocation: /moved\r\nContent-Length: {}\r\n\r\n{body}",
                        body.len()
                    );
                }
            }
        });
        server
    }

    fn download(&self) -> Download<'_> {
        Download::new(&self.url, &self.catalogue, ISS_CATALOG_NUMBER, ISS_CATALOG_NUMBER)
    }

    /// The date of the elements, the problem, and the number of requests so far.
    fn at_hour(&self, hour: i64) -> (String, String, usize) {
        let (satellite, problem) =
            self.download().refresh(at("2019-12-10T00:00:00Z") + SignedDuration::from_hours(hour));
        let date = satellite.map(|satellite| satellite.elements.datetime.date().to_string());
        (date.unwrap_or_default(), problem.unwrap_or_default(), self.requests.lock().unwrap().len())
    }
}

fn good(date: &str, requests: usize) -> (String, String, usize) {
    (date.to_owned(), String::new(), requests)
}

#[test]
fn asks_for_json_three_times_a_day_and_records_each_attempt_first() {
    let server = TestServer::new(&[(200, OMM), (200, &OMM.replace("12-09", "12-10"))]);
    for hour in 0..8 {
        assert_eq!(server.at_hour(hour), good("2019-12-09", 1));
    }
    assert_eq!(server.at_hour(8), good("2019-12-10", 2));
    assert_eq!(server.requests.lock().unwrap()[0], ("GET /gp.php?CATNR=25544&FORMAT=JSON HTTP/1.1".to_owned(), true));
}

#[test]
fn a_bad_reply_never_replaces_good_elements() {
    let bad = [
        "",
        "[]",
        "No GP data found",
        "<html>Sign in</html>",
        &OMM[..200],
        &OMM.replace("25544", "1"),
        &" ".repeat(1 << 20),
    ];
    let server = TestServer::new(&[OMM].iter().chain(&bad).map(|&body| (200, body)).collect::<Vec<_>>());
    server.at_hour(0);
    for attempt in 1..=bad.len() {
        let (date, problem, requests) = server.at_hour(8 * attempt as i64);
        assert_eq!((date.as_str(), requests), ("2019-12-09", attempt + 1));
        assert!(problem.starts_with("cannot use the reply"), "{problem}");
    }
}

#[test]
fn older_elements_never_replace_newer_ones() {
    let server = TestServer::new(&[(200, OMM), (200, &OMM.replace("12-09", "11-09"))]);
    server.at_hour(0);
    assert_eq!(server.at_hour(8), good("2019-12-09", 2));
}

#[test]
fn any_answer_but_200_stops_downloads_until_a_person_has_looked() {
    for code in [301, 403, 404, 503] {
        let server = TestServer::new(&[(200, OMM), (code, "Go away"), (200, OMM)]);
        server.at_hour(0);
        for hour in [8, 16, 1000] {
            let (date, problem, requests) = server.at_hour(hour);
            assert_eq!((date.as_str(), requests), ("2019-12-09", 2));
            assert!(problem.contains(&format!("answered {code}")) && problem.contains("Go away"), "{problem}");
            assert!(problem.ends_with("`sstvd passes --resume-downloads`"), "{problem}");
        }
        assert!(resume_downloads(&server.catalogue).unwrap());
        assert_eq!(server.at_hour(1000), good("2019-12-09", 3));
    }
}

#[test]
fn no_answer_is_tried_again_after_two_hours() {
    let server = TestServer::new(&[NO_ANSWER, (200, OMM)]);
    server.at_hour(0);
    let (_, problem, requests) = server.at_hour(1);
    assert!(problem.starts_with("no answer") && requests == 1, "{problem}");
    assert_eq!(server.at_hour(2), good("2019-12-09", 2));
}

#[test]
fn a_clock_set_back_neither_adds_requests_nor_stops_them() {
    let server = TestServer::new(&[(200, OMM), (200, OMM)]);
    server.at_hour(100_000);
    assert_eq!(server.at_hour(0), good("2019-12-09", 1));
    assert_eq!(server.at_hour(8), good("2019-12-09", 2));
}

#[test]
fn nothing_is_asked_if_the_attempt_cannot_be_recorded() {
    let server = TestServer::new(&[(200, OMM)]);
    fs::write(server.directory.path().join("state"), "a file in the directory's place").unwrap();
    let (_, problem, requests) = server.at_hour(0);
    assert!(problem.contains("cannot be recorded") && requests == 0, "{problem}");
}

#[test]
fn a_cache_of_format_1_is_read_whatever_else_it_holds() {
    let server = TestServer::new(&[]);
    let elements = OMM.trim().trim_matches(['[', ']']);
    let cache = format!(r#"{{"format": 1, "last_attempt": "2019-12-10T00:00:00Z", "elements": {elements}, "new": 0}}"#);
    fs::create_dir(server.directory.path().join("state")).unwrap();
    fs::write(server.directory.path().join("state/orbit-25544.json"), cache).unwrap();
    assert_eq!(server.at_hour(1), good("2019-12-09", 0));
}

#[test]
fn an_https_address_gets_a_tls_handshake() {
    const HANDSHAKE_RECORD: u8 = 22;
    let (listener, directory) = (TcpListener::bind("127.0.0.1:0").unwrap(), tempfile::tempdir().unwrap());
    let url = ElementsUrl::new(format!("https://{}/gp.php", listener.local_addr().unwrap()));
    let server = std::thread::spawn(move || {
        let mut first = [0];
        listener.accept().unwrap().0.read_exact(&mut first).unwrap();
        first
    });
    let (satellite, problem) =
        Download::new(&url, &Catalogue::new(directory.path().to_owned()), ISS_CATALOG_NUMBER, ISS_CATALOG_NUMBER)
            .refresh(at("2019-12-10T00:00:00Z"));
    assert!(satellite.is_none() && problem.is_some());
    assert_eq!(server.join().unwrap(), [HANDSHAKE_RECORD]);
}

#[test]
fn a_cubesat_that_is_not_found_stops_only_itself_and_any_other_refusal_stops_all() {
    let cubesat = OMM.replace("25544", "2");
    let server = TestServer::new(&[(404, "gone"), (200, &cubesat), (200, OMM), (200, OMM), (403, "too many")]);
    let other = |number: u64, hour: i64| {
        let now = at("2019-12-10T00:00:00Z") + SignedDuration::from_hours(hour);
        let (satellite, problem) =
            Download::new(&server.url, &server.catalogue, number, ISS_CATALOG_NUMBER).refresh(now);
        (satellite.is_some(), problem.unwrap_or_default())
    };
    assert!(other(1, 0).1.contains("downloads have stopped") && other(2, 0) == (true, String::new()));
    assert_eq!(server.at_hour(0), good("2019-12-09", 3));
    assert!(other(2, 23).0 && !other(1, 24).0);
    assert_eq!(server.at_hour(23), good("2019-12-09", 4));
    assert!(other(2, 24).1.contains("403") && other(3, 24).1.contains("403"));
    assert!(matches!(server.at_hour(40), (_, problem, 5) if problem.contains("403")));
}

#[test]
fn a_login_and_a_token_reach_the_server_but_no_message_and_no_file() {
    let echo = "Cannot GET /SECRET2/gp?token=SECRET3";
    let server =
        TestServer::at("http://me:SECRET1@HOST/SECRET2/gp?token=SECRET3", &[NO_ANSWER, (200, echo), (404, echo)]);
    for hour in [0, 8, 16] {
        let (_, problem, _) = server.at_hour(hour);
        let files = fs::read_dir(server.directory.path().join("state")).unwrap();
        let stored: String =
            files.map(|file| String::from_utf8_lossy(&fs::read(file.unwrap().path()).unwrap()).into_owned()).collect();
        assert!(problem.contains("http://127.0.0.1:") && !(problem + &stored).contains("SECRET"), "{stored}");
    }
    assert!(server.requests.lock().unwrap()[2].0.starts_with("GET /SECRET2/gp?token=SECRET3&CATNR=25544"));
}

#[test]
fn a_secret_that_an_earlier_release_stored_is_not_shown() {
    let (server, old_url) = (TestServer::new(&[]), "http://me:SECRET@mirror/gp?token=SECRET");
    let cache = format!(r#"{{"last_attempt": "2019-12-10T00:00:00Z", "problem": "no answer from {old_url} (why)"}}"#);
    crate::util::files::write_atomically(&server.directory.path().join("state/orbit-25544.json"), cache.as_bytes())
        .unwrap();
    assert_eq!(server.at_hour(0).1, "no answer from http://mirror (why)");
    server.catalogue.write(|db| state::set(db, "refusal 25544", &format!("{old_url} answered 401"))).unwrap();
    assert!(server.at_hour(0).1.starts_with("http://mirror answered 401, so"));
}
