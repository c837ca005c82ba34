use std::os::unix::fs::FileExt;

use super::*;
use crate::archive::testing::{archive, list, snapshot, store_flat};
use crate::archive::{Archive, index};

const START: &str = "2026-12-20T00:00:00Z";

fn path(archive: &Archive) -> PathBuf {
    archive.state_directory().join(FILE)
}

#[test]
fn a_catalogue_that_cannot_be_opened_costs_no_picture_and_no_listing_and_is_used_again_once_it_can() {
    let (_directory, archive) = archive();
    fs::create_dir_all(path(&archive)).unwrap();
    let id = store_flat(&archive, START);
    assert!(list(&archive) == [id.clone()] && archive.catalogue.id().is_none());
    assert!(archive.catalogue.write(|_| Ok(())).unwrap_err().to_string().contains(FILE));

    fs::remove_dir(path(&archive)).unwrap();
    archive.catalogue.write(|_| Ok(())).unwrap();
    assert!(list(&archive) == [id] && archive.catalogue.id().is_some());
}

#[test]
fn a_damaged_catalogue_is_set_aside_and_says_what_it_has_cost() {
    for (table, lost) in
        [("pictures", None), ("logbook", Some("the logbook")), ("sqlite_schema", Some("the corrections"))]
    {
        let (_directory, archive) = archive();
        let id = store_flat(&archive, START);
        archive.catalogue.write(|db| state::set(db, "gains", &7)).unwrap();
        let (before, sql) = (archive.catalogue.id(), "SELECT rootpage FROM sqlite_schema WHERE name = ?");
        let page: u64 = archive.catalogue.select(sql, [table], |row| row.get(0)).unwrap().pop().unwrap_or(1);
        fs::File::options()
            .write(true)
            .open(path(&archive))
            .unwrap()
            .write_all_at(&[0x55; 4096], 4096 * (page - 1))
            .unwrap();

        archive.catalogue.select(&format!("SELECT * FROM {table}"), [], |_| Ok(())).unwrap();
        assert!(list(&archive) == [id] && archive.catalogue.id().is_some_and(|id| Some(id) != before), "{table}");
        let damage = archive.catalogue.damage().unwrap();
        assert!(lost.map_or(!damage.contains("the logbook"), |lost| damage.contains(lost)), "{damage}");
        let gains: Option<u8> = archive.catalogue.query(|db| state::get(db, "gains")).unwrap();
        assert_eq!(gains, (table != "sqlite_schema").then_some(7));
        fs::remove_file(archive.state_directory().join(DAMAGED_FILE)).unwrap();
        assert_eq!(archive.catalogue.damage(), None);
    }
}

#[test]
fn a_reader_sees_the_files_as_they_are_and_changes_nothing() {
    let (directory, archive) = archive();
    let [_, second] = [START, "2026-12-21T00:00:00Z"].map(|start| store_flat(&archive, start));
    fs::remove_dir_all(directory.path().join("2026-12-20")).unwrap();
    let before = snapshot(directory.path());
    assert_eq!(list(&archive.read_only()), [second]);
    assert!(snapshot(directory.path()) == before);
}

#[test]
fn a_catalogue_of_a_later_version_is_left_as_it_is() {
    let (_directory, archive) = archive();
    archive.catalogue.write(|db| db.pragma_update(None, "user_version", 99)).unwrap();
    let before = fs::read(path(&archive)).unwrap();
    let id = store_flat(&archive, START);
    assert!(list(&archive) == [id] && fs::read(path(&archive)).unwrap() == before);
    assert!(archive.catalogue.write(|_| Ok(())).unwrap_err().to_string().contains("a later version"));
}

#[test]
fn a_days_sidecars_are_read_again_only_if_its_folder_has_changed() {
    let (_directory, archive) = archive();
    let id = store_flat(&archive, START);
    let sender_after = |name: &str, changed_seconds: u64| {
        let sidecar = crate::archive::Sidecar { satellite: Some(name.to_owned()), ..archive.sidecar(&id).unwrap() };
        fs::write(archive.path(&id).with_extension("json"), sidecar.to_json()).unwrap();
        let changed = std::time::UNIX_EPOCH + Duration::from_secs(changed_seconds);
        fs::File::open(archive.path(&id).with_file_name("")).unwrap().set_modified(changed).unwrap();
        index::refresh(&archive).unwrap();
        archive
            .catalogue
            .select("SELECT replace(sender, 'satellite/', '') FROM pictures", [], |row| row.get::<_, String>(0))
            .unwrap()
            .concat()
    };
    assert_eq!([sender_after("A", 1), sender_after("BB", 1), sender_after("CCC", 2)], ["A", "A", "CCC"]);
}
