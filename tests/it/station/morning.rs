//! The morning after an event: highlights, the hook, and `export`.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::mpsc::{self, Receiver};

use serde_json::Value;

use super::{PLAYER, Slide};
use crate::support::broker::{Broker, json};
use crate::support::daemon::{Daemon, until};

/// Its address, and the body of each request.
fn webhook() -> (String, Receiver<Vec<u8>>) {
    let (listener, (sender, bodies)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let address = format!("http://{}/", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for stream in listener.incoming() {
            let mut stream = BufReader::new(stream.unwrap());
            let head: Vec<_> = (&mut stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
            let length = head.iter().find_map(|line| line.strip_prefix("Content-Length: ")).unwrap();
            let mut body = vec![0; length.parse().unwrap()];
            stream.read_exact(&mut body).unwrap();
            stream.get_mut().write_all(b"HTTP/1.1 204 No Content\r\n\r\n").unwrap();
            sender.send(body).unwrap();
        }
    });
    (address, bodies)
}

#[test]
fn each_slide_is_told_of_and_posted_once_even_over_a_restart_with_no_broker() {
    let ((address, posts), mut broker) = (webhook(), Broker::started());
    broker.kill();
    let hook = format!(
        "[output]\non_picture = ['sh', 'post-slide', '{address}']\n[web]\nlisten = '127.0.0.1:0'\nurl = 'http://pi'"
    );
    let mut daemon = Daemon::new(&format!("{PLAYER}\n{hook}\n{}", broker.config())).with([("no_proxy", "*")]);
    let script = include_str!("../../../docs/guides/event.md").split_once("#!/bin/sh").unwrap().1.split("```").next();
    fs::write(daemon.file("post-slide"), script.unwrap()).unwrap();
    for (turn, number) in (0..).zip([1, 2, 1, 1, 3]) {
        if turn % 3 == 0 {
            daemon.start();
        }
        Slide::new("bw8", number).play(&daemon, turn);
        daemon.pictures(turn as usize + 1);
        if turn == 2 {
            daemon.stop();
        }
    }
    let pictures = daemon.pictures(5);
    for index in [0, 1, 4] {
        let (png, post) = (fs::read(&pictures[index].0).unwrap(), until("a post", || posts.try_recv().ok()));
        assert!(post.windows(png.len()).any(|bytes| bytes == png), "picture {index}");
    }

    broker.start("allow_anonymous true");
    let watcher = broker.watch();
    watcher.status(|status| status["counters"]["slides"] == 3 && status["hook"]["ok"] == true);
    let told = |level: &str, event_type: &str| -> Vec<Value> {
        let messages = watcher.all().into_iter().filter(|it| it.topic.starts_with(&format!("sstvd/iss/{level}/")));
        messages.map(|it| json(&it)).filter(|it| it["event_type"] == event_type).collect()
    };
    until("three slides", || (told("highlights", "new_slide").len() == 3).then_some(()));
    daemon.stop();
    let counts =
        [("highlights", "new_slide"), ("highlights", "first_picture"), ("news", "picture"), ("news", "new_slide")];
    assert_eq!(counts.map(|(level, event_type)| told(level, event_type).len()), [3, 1, 5, 0]);
    assert!(told("highlights", "new_slide")[0]["url"].as_str().unwrap().starts_with("http://pi/archive/20"));
    assert_eq!(
        json(&watcher.on("homeassistant/device/sstvd-iss/config")[0])["device"]["configuration_url"],
        "http://pi/"
    );
    assert!(posts.try_recv().is_err());
}

#[test]
fn a_hook_that_hangs_is_ended_with_its_children_and_costs_no_picture() {
    let hook = "on_picture = ['sh', '-c', 'cat >> inputs; sleep 600 & echo $! > child; wait']\non_picture_seconds = 1";
    let daemon = Daemon::new(&format!("{PLAYER}\n[output]\n{hook}\n[web]\nlisten = '127.0.0.1:0'")).started();
    (0..2).for_each(|turn| Slide::new("bw8", 1).play(&daemon, turn));
    until("two failures", || daemon.get("metrics").1.contains("sstvd_failed_hooks_total 2").then_some(()));
    assert!(daemon.get("healthz").1.contains("hook: on_picture's program sh was ended after 1s"));
    let child = fs::read_to_string(daemon.file("child")).unwrap();
    let is_gone = || !fs::read(format!("/proc/{}/cmdline", child.trim())).is_ok_and(|it| it.starts_with(b"sleep"));
    until("the child to end", || is_gone().then_some(()));

    let inputs = fs::read_to_string(daemon.file("inputs")).unwrap();
    let inputs: Vec<Value> = inputs.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for (input, ((png, sidecar), is_new)) in inputs.iter().zip(daemon.pictures(2).into_iter().zip([true, false])) {
        assert!(
            input["path"] == png.to_str().unwrap()
                && input["start"] == sidecar["start"]
                && input["new_slide"] == is_new
        );
    }
    assert!(inputs[1]["slide_path"].as_str().unwrap().contains("/best/"));
}

#[test]
fn export_gives_the_slides_in_the_order_sent_and_the_award_one_reception_of_the_isss() {
    let daemon = Daemon::new("[station]\ncallsign = 'n0call'\nlatitude = 48.2\nlongitude = 16.4");
    let export = |arguments: &str| daemon.command("export").args(arguments.split(' ')).output().unwrap().status.code();
    assert_eq!(export("--out none"), Some(2));
    let heard = [(2, "09T01:00:00"), (3, "09T01:02:36"), (1, "10T05:00:00"), (2, "10T05:02:36"), (4, "10T09:00:00")];
    let pngs = heard.map(|(card, at)| daemon.add_picture(card, &format!("2026-11-{at}Z"), ""));
    for (png, snr_db, satellite) in [(&pngs[3], 30.0, None), (&pngs[4], 40.0, Some("UmKA-1"))] {
        let mut sidecar: Value = serde_json::from_slice(&fs::read(png.with_extension("json")).unwrap()).unwrap();
        (sidecar["row_snr_db"], sidecar["satellite"]) = (vec![snr_db; 240].into(), satellite.into());
        fs::write(png.with_extension("json"), sidecar.to_string()).unwrap();
    }

    assert_eq!(
        [export("--out all"), export("--out all --satellite umka1"), export("--out all --event 2")],
        [0, 0, 1].map(Some)
    );
    let read = |name: &str| fs::read(daemon.file(name)).unwrap();
    assert!(read("all/iss-2026-11-09-slide-01.png") == fs::read(&pngs[2]).unwrap());
    assert!(read("all/iss-2026-11-09-slide-02.png") == read("pictures/best/20261109T010000Z_bw8.png"));
    assert!(read("all/umka-1-2026-11-10-slide-01.png") == fs::read(&pngs[4]).unwrap());
    let sheet = image::load_from_memory(&read("all/iss-2026-11-09-contact-sheet.png")).unwrap();
    assert_eq!((sheet.width(), sheet.height(), fs::read_dir(daemon.file("all")).unwrap().count()), (664, 504, 6));

    let form = daemon.output_of("export --award --out award");
    assert!(["2026-11-10\n", "05:02:36\n", "N0CALL\n", "JN88ee\n"].iter().all(|it| form.contains(it)), "{form}");
    assert!(read("award/iss-2026-11-10-050236-award.png") == fs::read(&pngs[3]).unwrap());
}

#[test]
fn a_hooks_background_work_is_waited_for_and_the_runs_that_a_stop_cuts_off_are_named_and_made_at_the_next_start() {
    // Only the first run finds `go`. The second lasts until the test's directory is removed.
    let work = "(sleep 0.3; echo >> begun; rm go || while [ -e log ]; do sleep 0.1; done) >/dev/null 2>&1 &";
    let hook = format!("on_picture = ['sh', '-c', '{work}']");
    let mut daemon = Daemon::new(&format!("{PLAYER}\n[output]\n{hook}")).started();
    fs::write(daemon.file("go"), "").unwrap();
    (0..3).for_each(|turn| Slide::new("bw8", 1).play(&daemon, turn));
    let pictures = daemon.pictures(3);
    until("the second run", || (fs::read(daemon.file("begun")).ok()?.len() == 2).then_some(()));
    daemon.stop();
    let is_named = |(png, _): &(std::path::PathBuf, Value)| {
        let name = png.file_stem().unwrap().to_str().unwrap();
        daemon.log().contains(&format!("{name} waits for the next start"))
    };
    assert_eq!(pictures.iter().map(is_named).collect::<Vec<_>>(), [false, true, true]);
    daemon.configure(&format!("{PLAYER}\n[output]\non_picture = ['sh', '-c', 'cat >> again']"));
    daemon.start();
    until("both runs", || (fs::read_to_string(daemon.file("again")).ok()?.lines().count() == 2).then_some(()));
}
