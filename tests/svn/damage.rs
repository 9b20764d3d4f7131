//! Damaged dumps and repositories, with and without `--skip-damaged`.

use bstr::ByteSlice;

use super::START;
use crate::support::dump::Dump;
use crate::support::subversion::converted;
use crate::support::{Place, places, seeds};

fn history() -> Dump {
    Dump::of(&[START, "edit trunk/a the text", "cp trunk@2 tags/v1", "edit trunk/sub/b 2", "edit trunk/a mended"])
}

/// The source is refused with the option's name. With that, it converts, and `verify` says what it cannot check.
#[track_caller]
fn skipped(place: &Place, source: &str) -> (Place, String) {
    place.ferry(&format!("convert {source} refused.git")).fails(1, "--skip-damaged");
    let report = place.ferry(&format!("convert {source} out.git --skip-damaged --json")).json();
    let verdict = place.ferry(&format!("verify {source} out.git --json")).json();
    assert!(verdict["not_checked"].to_string().contains("was skipped"), "{verdict:#}");
    place.at("out.git").assert_sound();
    (place.at("out.git"), places(&report, "damaged"))
}

#[track_caller]
fn skipped_dump(bytes: Vec<u8>) -> (Place, String) {
    let place = Place::new();
    place.write("in.dump", bytes);
    skipped(&place, "in.dump")
}

#[test]
fn a_damaged_text_is_left_out_until_the_file_has_a_sound_one() {
    let (repo, losses) = skipped_dump(history().bytes().replace("the text", "the tExt"));
    assert!(losses.starts_with("/trunk/a@2: checksum mismatch"), "{losses}");
    assert_eq!([repo.files("v1"), repo.git("show main:a").text()], ["sub/b", "mended"]);
    repo.at("..").ferry_with("convert - out.git --skip-damaged", history().bytes()).fails(1, "r2 has other changes");
}

#[test]
fn a_dump_that_is_cut_short_gives_its_complete_revisions_and_can_be_continued() {
    let bytes = history().bytes();
    let (repo, _) = skipped_dump(bytes[..bytes.len() - 5].to_vec());
    assert_eq!(repo.git("show main:a main:sub/b").text(), "the text2");
    let report = repo.at("..").ferry_with("convert - out.git --skip-damaged --json", bytes).json();
    assert!(!crate::support::codes(&report).contains(&"damaged"));
    assert_eq!(repo.everything(), converted(&history(), "").0.everything());
}

#[test]
fn reading_goes_on_after_a_malformed_record() {
    let (repo, losses) = skipped_dump(history().bytes().replacen("Node-action: change", "Node-acti\n", 1));
    assert!(losses.starts_with("r2: "), "{losses}");
    assert_eq!([repo.files("v1"), repo.git("show main:a main:sub/b").text()], ["sub/b", "mended2"]);
}

#[test]
fn records_that_fit_nothing_are_made_to_fit() {
    let dump = history()
        .then("cp gone@1 trunk/copy; edit trunk/copy/new 1; rm trunk/none; add trunk/x/y 2; cpfile no@1 trunk/z");
    let (repo, losses) = skipped_dump(dump.bytes());
    assert_eq!((repo.files("main"), losses.lines().count()), ("a copy/new sub/b x/y".into(), 5));
}

#[test]
fn any_damage_to_a_dump_can_be_skipped_or_is_refused_without_the_hint() {
    let bytes = crate::support::dump::random_dump(1, 8).bytes();
    let place = Place::new();
    for seed in seeds(25) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut damaged = bytes.clone();
        damaged[rng.usize(..bytes.len())] ^= 1 << rng.u8(..7);
        place.write("in.dump", damaged);
        if place.ferry(&format!("convert in.dump {seed}.git")).stderr.contains("--skip-damaged") {
            place.ferry(&format!("convert in.dump {seed}.git --skip-damaged")).ok();
            place.ferry(&format!("verify in.dump {seed}.git")).ok();
        }
    }
}

fn repository(version: &str) -> Place {
    let place = Place::new();
    place.svn_load("repo", &format!("--compatible-version {version}"), &history().bytes());
    place
}

#[test]
#[ignore = "needs Subversion"]
fn a_wrong_list_of_changes_is_noticed_and_replaced_by_the_folders_listings() {
    let expected = converted(&history(), "").0.everything();
    for version in ["1.6", "1.10"] {
        for (sound, damaged) in [(" /tags/v1\n2 ", " /tags/v0\n2 "), (" /tags/v1\n2 ", " /tags/v1\n1 ")] {
            let place = repository(version);
            place.write("repo/db/revs/0/3", place.read("repo/db/revs/0/3").replace(sound, damaged));
            place.ferry("convert repo out.git").fails(1, "--skip-damaged");
            place.ferry("convert repo out.git --skip-damaged").ok();
            place.ferry("verify repo out.git").ok();
            assert_eq!(place.at("out.git").everything(), expected, "{version}");
        }
    }
}

#[test]
#[ignore = "needs Subversion"]
fn a_missing_revision_file_loses_only_what_it_held() {
    let place = repository("1.6");
    std::fs::remove_file(place.path.join("repo/db/revs/0/2")).unwrap();
    let (repo, losses) = skipped(&place, "repo");
    assert!(losses.starts_with("r2: "), "{losses}");
    assert_eq!(repo.git("show main:sub/b").text(), "2");
}

#[test]
#[ignore = "needs Subversion"]
fn every_byte_of_a_revision_file_with_an_index_is_checked() {
    let place = repository("1.10");
    let sound = place.read("repo/db/revs/0/2");
    for at in (0..sound.len()).rev().step_by(17) {
        let mut damaged = sound.clone();
        damaged[at] ^= 2;
        place.write("repo/db/revs/0/2", damaged);
        place.ferry("inspect repo").fails(1, "--skip-damaged");
    }
}
