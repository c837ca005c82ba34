//! The Home Assistant app, under a stand-in Supervisor that gives the documented replies.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::{PLAYER, Slide};
use crate::support::broker::Broker;
use crate::support::daemon::Daemon;

const TOKEN: &str = "only-on-loopback";

/// What it has to tell: the broker, and Core's config.
type Knowledge = Arc<Mutex<[Option<Value>; 2]>>;

fn supervisor() -> (String, Knowledge) {
    let (listener, knowledge) = (TcpListener::bind("127.0.0.1:0").unwrap(), Knowledge::default());
    let (url, known) = (format!("http://{}", listener.local_addr().unwrap()), Arc::clone(&knowledge));
    std::thread::spawn(move || {
        for mut stream in listener.incoming().map_while(Result::ok) {
            let head: Vec<_> =
                BufReader::new(&stream).lines().map_while(Result::ok).take_while(|it| !it.is_empty()).collect();
            let [broker, core] = known.lock().unwrap().clone();
            let (status, body) = match (head.first().and_then(|line| line.split(' ').nth(1)), broker, core) {
                _ if !head.iter().any(|line| line.ends_with(&format!(": Bearer {TOKEN}"))) => (401, json!(null)),
                (Some("/services/mqtt"), Some(data), _) => (200, json!({ "result": "ok", "data": data })),
                (Some("/services/mqtt"), None, _) => {
                    (400, json!({ "result": "error", "message": "Service not enabled" }))
                }
                (Some("/core/api/config"), _, Some(config)) => (200, config),
                (Some("/core/api/config"), _, None) => (502, json!("Bad Gateway")),
                _ => (404, json!(null)),
            };
            let _ = write!(stream, "HTTP/1.1 {status} \r\nConnection: close\r\n\r\n{body}");
        }
    });
    (url, knowledge)
}

#[test]
fn it_receives_with_no_broker_and_no_core_takes_them_up_as_they_come_and_serves_only_the_supervisor() {
    let ((url, knowledge), mut broker) = (supervisor(), Broker::new());
    broker.prepare("mosquitto_passwd -c -b passwords addons secret");
    broker.start("password_file passwords");
    let mut daemon = Daemon::new("").with([("SUPERVISOR_TOKEN", TOKEN)]);
    let more =
        format!("output.directory = 'pictures'\norbit.elements_file = 'none'\nweb.listen = '127.0.0.1:0'\n{PLAYER}");
    fs::write(
        daemon.file("options.json"),
        json!({ "bands": "both", "cubesats": true, "more_config": more }).to_string(),
    )
    .unwrap();
    let arguments = ["home-assistant-app", "--data", ".", "--supervisor", &url];
    daemon.start_as(&arguments);
    daemon.wait_for_log("there is no broker yet", 1);
    Slide::new("bw8", 1).play(&daemon, 1);
    let picture = fs::read(&daemon.pictures(1)[0].0).unwrap();

    let mut stranger =
        TcpStream::connect(daemon.page_url().trim_start_matches("http://").trim_end_matches('/')).unwrap();
    let _ = stranger.write_all(b"GET / HTTP/1.0\r\n\r\n");
    assert_eq!(stranger.read(&mut [0]).unwrap_or(0), 0);

    let login = json!({ "host": "127.0.0.1", "port": broker.port, "ssl": false, "protocol": "3.1.1", "username": "addons", "password": "secret", "addon": "core_mosquitto" });
    let watcher = broker.watch();
    knowledge.lock().unwrap()[0] = Some(login);
    watcher.wait_for_payload("image", &picture);
    knowledge.lock().unwrap()[1] =
        Some(json!({ "latitude": 48.2, "longitude": 16.4, "elevation": 170, "time_zone": "Europe/Vienna" }));
    watcher.status(|status| status["satellites"].as_array().unwrap().len() == 10);
    daemon.stop();

    knowledge.lock().unwrap()[1] = None;
    fs::write(
        daemon.file("options.json"),
        json!({ "more_config": format!("web.allow_from = ['127.0.0.1']\n{more}") }).to_string(),
    )
    .unwrap();
    daemon.start_as(&arguments);
    watcher.status(|status| status["satellites"].as_array().unwrap().len() == 1);
    assert_eq!(daemon.get("latest.png").0, 200);
    daemon.stop();
    assert!(daemon.log().matches("starts afresh").count() == 2 && !daemon.log().contains("secret"));
}

#[cfg(feature = "soapysdr")]
#[test]
fn with_a_dongle_it_watches_both_bands_and_keeps_its_radio_and_its_log_when_it_starts_afresh() {
    let ((url, knowledge), broker, dongle) =
        (supervisor(), Broker::started(), crate::support::dongle::Dongle::new(4.0));
    let mut daemon = Daemon::new("").with([("SUPERVISOR_TOKEN", TOKEN)]).with(dongle.environment());
    let options = json!({ "more_config": "output.directory = 'pictures'\nweb.listen = '127.0.0.1:0'" });
    fs::write(daemon.file("options.json"), options.to_string()).unwrap();
    daemon.start_as(&["home-assistant-app", "--data", ".", "--supervisor", &url]);
    daemon.wait_for_log("and the other frequencies in turn", 1);
    knowledge.lock().unwrap()[0] = Some(json!({ "host": "127.0.0.1", "port": broker.port }));
    daemon.wait_for_log("and the other frequencies in turn", 2);
    broker.watch().status(|status| status["state"] == "listening");
    daemon.stop();
}
