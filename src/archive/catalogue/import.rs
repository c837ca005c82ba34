//! Takes over the state files that releases up to 0.3 kept in `.sstvd/`. A file that cannot be read is passed over, as
//! those releases did.

use std::fs;
use std::path::Path;

use jiff::Timestamp;
use rusqlite::{Connection, Result};
use serde::Deserialize;
use serde_json::{Value, json};

use super::state;
use crate::archive::listing::{self, names};
use crate::archive::name::PictureId;

/// Each file that becomes a value as it is, with its key.
const VALUES: [(&str, &str); 4] =
    [("choices.json", "corrections"), ("gain.json", "gains"), ("broker.json", "broker"), ("told.json", "notified")];
const OTHER_FILES: [&str; 2] = ["retention.json", "latest"];
const FOLDERS: [&str; 6] = ["outbox", "highlights", "alone", "set-aside", "passes", "signatures-1"];

#[derive(Deserialize)]
struct Ledger {
    running_seconds: f64,
    /// In the order of saving, each with the running time at which it was first seen.
    pictures: Vec<(PictureId, i64)>,
}

pub(super) fn take_over(db: &Connection, directory: &Path) -> Result<()> {
    let read = |name: &str| listing::read(&directory.join(name)).ok();
    let text = |name: &str| String::from_utf8(read(name)?).ok();
    let json = |name: &str| serde_json::from_slice::<Value>(&read(name)?).ok();
    let names_in = |folder: &str| names(&directory.join(folder)).unwrap_or_default();

    let mut values: Vec<(String, Option<Value>)> = VALUES.map(|(name, key)| (key.to_owned(), json(name))).into();
    values.push(("latest".to_owned(), text("latest").map(Value::from)));
    values.push(("logbook_began".to_owned(), text("passes/began").map(Value::from)));
    for name in names_in("") {
        match elements_file(&name) {
            Some((number, "json")) => values.push((format!("elements {number}"), json(&name))),
            Some((number, _)) => values.push((format!("refusal {number}"), text(&name).map(|it| it.trim().into()))),
            None => {}
        }
    }
    for (key, value) in values {
        if let Some(value) = value {
            state::set(db, &key, &value)?;
        }
    }

    if let Some(Ledger { running_seconds, pictures }) =
        json("retention.json").and_then(|it| Ledger::deserialize(it).ok())
    {
        state::set(db, "running_s", &running_seconds)?;
        let mut insert = db.prepare("INSERT OR IGNORE INTO pictures (name, position, seen_s) VALUES (?, ?, ?)")?;
        // They come before all that the first reading of the files finds.
        for (position, (id, seen_s)) in (-(pictures.len() as i64)..).zip(pictures) {
            insert.execute((id, position, seen_s))?;
        }
    }
    for mark in ["alone", "set-aside"] {
        for id in names_in(mark).iter().filter_map(|name| name.parse::<PictureId>().ok()) {
            let repeats = text(&format!("{mark}/{id}")).and_then(|name| name.parse::<PictureId>().ok());
            db.execute(
                "INSERT INTO pictures (name, mark, repeats) VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET mark = ?2, repeats = ?3",
                (id, mark, repeats),
            )?;
        }
    }

    for name in names_in("passes").iter().filter_map(|name| name.strip_suffix(".json")) {
        let report = json(&format!("passes/{name}.json")).unwrap_or_default();
        let rise = Timestamp::deserialize(&report["rise"]);
        if let (Ok(rise), Some(catalog_number)) = (rise, report["catalog_number"].as_i64()) {
            let row = (rise.as_second(), catalog_number, &report, read(&format!("passes/{name}.png")));
            db.execute("INSERT OR REPLACE INTO logbook VALUES (?, ?, ?, ?)", row)?;
        }
    }

    let queued = |name: &String| {
        let (place, id) = name.split_once('-')?;
        Some((place.parse::<u64>().ok()?, id.parse::<PictureId>().ok()?))
    };
    let mut outbox: Vec<_> = names_in("outbox").iter().filter_map(queued).collect();
    let mut highlights = names_in("highlights");
    outbox.sort();
    highlights.sort();
    let pictures = outbox.into_iter().map(|(_, id)| json!({ "picture": id }));
    let highlights =
        highlights.iter().filter_map(|name| Some(json!({ "highlight": json(&format!("highlights/{name}"))? })));
    for notification in pictures.chain(highlights) {
        db.execute("INSERT INTO journal (key, notification) VALUES (random(), ?)", [notification])?;
    }
    // Only the broker had a queue.
    db.execute("INSERT INTO cursors VALUES ('broker', 0)", []).map(drop)
}

/// Once they are in the catalogue on the disk, the files would only mislead.
pub(super) fn remove_files(directory: &Path) {
    for name in names(directory).unwrap_or_default() {
        let is_file = VALUES.iter().any(|(file, _)| *file == name) || OTHER_FILES.contains(&name.as_str());
        // One that stays does no harm.
        if is_file || elements_file(&name).is_some() {
            let _ = fs::remove_file(directory.join(name));
        } else if FOLDERS.contains(&name.as_str()) {
            let _ = fs::remove_dir_all(directory.join(name));
        }
    }
}

/// The catalogue number and the extension of `orbit-25544.json` or `orbit-25544.stopped`.
fn elements_file(name: &str) -> Option<(u64, &str)> {
    let (number, extension) = name.strip_prefix("orbit-")?.split_once('.')?;
    matches!(extension, "json" | "stopped").then_some((number.parse().ok()?, extension))
}
