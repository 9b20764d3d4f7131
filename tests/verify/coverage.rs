//! `verify` says what it has checked, and what not.

use crate::support::Place;

#[test]
fn every_aspect_is_listed_as_checked_or_as_not_checked() {
    let place = Place::new();
    let dump = include_bytes!("../../fixtures/sample.dump");
    place.ferry_with("convert - out.git", dump).ok();

    let verdict = place.ferry_with("verify - out.git --json", dump).json();
    let entries = ["checked", "not_checked"].into_iter().flat_map(|list| verdict[list].as_array().unwrap());
    let listed: Vec<&str> = entries.map(|entry| entry["aspect"].as_str().unwrap()).collect();
    for aspect in ["revisions", "trees", "content", "parents", "authors", "dates", "messages", "refs"] {
        assert!(listed.contains(&aspect), "{aspect} is not in {verdict:#}");
    }
}
