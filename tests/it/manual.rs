//! Holds the manual to what the program does.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use walkdir::WalkDir;

use crate::support::broker::{Broker, json};
use crate::support::daemon::{Daemon, until};

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The text outside blocks of code.
fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}

/// As GitHub makes it.
fn anchor(heading: &str) -> String {
    let kept = |letter: char| letter.is_alphanumeric() || "-_ ".contains(letter);
    heading.trim_start_matches('#').trim().to_lowercase().replace(|letter| !kept(letter), "").replace(' ', "-")
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let docs = WalkDir::new(project("docs")).into_iter().map(|entry| entry.unwrap().into_path());
    let pages = docs.chain(["README.md", "CONTRIBUTING.md", "CHANGELOG.md"].map(project));
    for page in pages.filter(|path| path.extension().is_some_and(|it| it == "md")) {
        let text = prose(&page);
        let links = text.split("](").skip(1).map(|rest| rest.split_once(')').unwrap().0);
        for link in links.filter(|link| !link.starts_with("https:")) {
            let (file, place) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.parent().unwrap().join(file) };
            let has_place = || prose(&target).lines().any(|line| line.starts_with('#') && anchor(line) == place);
            assert!(target.exists() && (place.is_empty() || has_place()), "{}: {link}", page.display());
        }
    }
}

#[test]
fn the_reference_names_every_field_topic_and_metric_that_a_station_gives() {
    let broker = Broker::started();
    let elements = project("tests/orbit/iss-2019-12-09.tle");
    let daemon = Daemon::new(&format!(
        "[station]\nlocator = 'JN88'\n[orbit]\nelements_file = {elements:?}\n[source]\ncommand = ['sleep', '60']\n\
         [web]\nlisten = '127.0.0.1:0'\n{}",
        broker.config()
    ));
    let pngs = [1, 2].map(|day| daemon.add_picture(1, &format!("2026-10-0{day}T00:00:00Z"), ""));
    let (watcher, daemon) = (broker.watch(), daemon.started());
    let status = watcher.status(|status| status["last_picture"].is_object());
    let sidecar = json(&watcher.wait("picture", 1)[0]);
    let composite = daemon.file("pictures/best").join(pngs[0].with_extension("json").file_name().unwrap());
    let composite: Value = serde_json::from_slice(&fs::read(composite).unwrap()).unwrap();
    until("the composite", || watcher.on("best").pop());

    let fields = |objects: &[&Value]| objects.iter().flat_map(|it| it.as_object().unwrap().keys().cloned()).collect();
    let topics = watcher.all().into_iter().filter_map(|it| Some(it.topic.strip_prefix("sstvd/iss/")?.to_owned()));
    let metrics = daemon.get("metrics").1;
    let metrics =
        metrics.lines().filter_map(|line| Some(line.strip_prefix("sstvd_")?.split([' ', '{']).next()?.to_owned()));
    let lists: [(&str, Vec<String>); 4] = [
        ("mqtt", fields(&[&status, &status["counters"], &status["signal"], &status["last_picture"]])),
        ("mqtt", topics.collect()),
        ("archive", fields(&[&sidecar, &composite, &composite["sources"][0]])),
        ("web", metrics.collect()),
    ];
    for (page, mut names) in lists {
        let text = prose(&project(&format!("docs/reference/{page}.md")));
        assert!(names.len() > 3);
        names.retain(|name| !text.contains(&format!("`{name}`")) && !text.contains(&format!("`{name}{{")));
        assert!(names.is_empty(), "{page}.md lacks {names:?}");
    }
}

#[test]
fn the_reference_has_every_route_but_those_of_the_page_and_no_other() {
    // What follows the fixed part of a route is a name or a query.
    let fixed = |route: &str| route.split(|it: char| "{?".contains(it) || it.is_uppercase()).next().unwrap().to_owned();
    let routes = include_str!("../../src/outputs/web/routes.rs").split(".route(\"").skip(1);
    let routes: BTreeSet<String> = routes.map(|rest| fixed(rest.split_once('"').unwrap().0)).collect();
    let text = prose(&project("docs/reference/web.md"));
    let cells = text.lines().filter(|line| line.starts_with("| `/")).map(|row| row.split('|').nth(1).unwrap());
    let named: BTreeSet<String> = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).map(fixed).collect();
    assert_eq!(named, routes.into_iter().filter(|route| !route.starts_with("/page/")).collect());
}
