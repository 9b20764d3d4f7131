//! The audit of a reshaping.

use super::with_sample;
use crate::support::random_stream::{Shape, random_stream};
use crate::support::{Place, commit, inline, seeds};

#[test]
fn a_right_reshaping_of_a_random_history_passes() {
    let choices = [
        "--path-glob *.c --path a --tag-rename :old-",
        "--invert-paths --path-regex ^a.*[xy] --replace-text secrets.txt",
        "--subdirectory-filter a --mailmap mailmap --ref-rename main:trunk",
        "--path-rule regex:^(.*)$==>z/\\1 --strip-blobs-bigger-than 200",
        "--lfs *.c --lfs-above 300 --replace-text secrets.txt",
        "--object-format sha256",
    ];
    for (seed, options) in seeds(choices.len() as u64).zip(choices.iter().cycle()) {
        let place = Place::new();
        let shape = Shape { commits: 30, files_become_folders: true, has_extras: true };
        place.init("--bare source").git_with("fast-import --quiet --force", random_stream(seed, shape)).ok();
        place.write("secrets.txt", "line\nregex:[0-9]{2}==>N\n");
        place.write("mailmap", "Renamed <new@example.invalid> <tester@example.invalid>\n");
        place.ferry(&format!("convert source out.git {options}")).ok();

        let verdict = place.ferry("verify source out.git --json").json();
        assert_eq!(verdict["checked"].as_array().unwrap().len(), 8, "seed {seed}: {verdict:#}");
    }
}

#[test]
fn bugs_in_the_reshaping_are_caught() {
    let place = Place::new();
    let files = inline("main.c", "hunter2") + &inline("notes", "1");
    let side = commit("side", &format!("from refs/heads/main\n{}", inline("side", "1")));
    let merge = commit("main", "merge refs/heads/side\n");
    place.imported("--bare source", commit("main", &files) + &side + &commit("main", &inline("notes", "2")) + &merge);
    place.write("secrets.txt", "hunter2\n");

    for (bug, difference) in [
        ("ReshapingDropsFile", "reshaped: moved/main.c is missing"),
        ("ReshapingKeepsText", "reshaped: moved/main.c has other content"),
        ("ReshapingSwapsParents", "reshaped: the parents differ"),
    ] {
        let buggy = place.with("FERRY_INJECTED_BUG", bug);
        buggy
            .ferry(&format!("convert source {bug}.git --to-subdirectory-filter moved --replace-text secrets.txt"))
            .ok();
        buggy.ferry(&format!("verify source {bug}.git")).fails(1, difference);
    }
}

#[test]
fn the_sources_checksums_count_with_any_reshaping() {
    let place = with_sample();
    place.ferry("convert sample.dump plain.git").ok();
    place.ferry("convert sample.dump reshaped.git --ref-rename main:master --to-subdirectory-filter moved").ok();

    let checksums =
        |result: &str| place.ferry(&format!("verify sample.dump {result} --json")).json()["checksums"].as_u64();
    assert!(checksums("plain.git") > Some(0));
    assert_eq!(checksums("reshaped.git"), checksums("plain.git"));
}
