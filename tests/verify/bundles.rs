//! The audit of bundles, and `convert --skip-damaged` on them.

use bstr::ByteSlice;

use crate::support::injected_bugs::assert_verify_catches;
use crate::support::{Place, commit, inline, places};

/// `in.bundle` has `main`, a tag, and a branch `side` with a file of its own. Its pack is not compressed.
fn with_bundle() -> Place {
    let place = Place::new();
    let text = "a line that both versions have\n".repeat(20);
    let stream = [
        commit("main", &inline("a", &text)),
        commit("side", &format!("from refs/heads/main\n{}", inline("0", "only on the side"))),
        commit("main", &inline("a", &(text.clone() + "more\n"))),
    ];
    let repo = place.imported("old", stream.concat());
    repo.git("tag -m tagged v1 main~").ok();
    repo.git("-c pack.compression=0 repack -qadF").ok();
    repo.git("bundle create -q ../in.bundle side main v1 HEAD").ok();
    place
}

#[test]
fn verify_catches_bugs_in_the_importer() {
    let place = with_bundle();
    // The importer copies objects under their ids, so it can have no bug in a file or a description.
    assert_verify_catches(&place, "in.bundle", &["LostBranch", "SwappedParent"]);
    let verdict = place.ferry("verify in.bundle plain-sound.git --json").json();
    assert_eq!(verdict["not_checked"], serde_json::json!([]));
}

#[test]
fn a_damaged_bundle_keeps_the_refs_whose_history_is_whole() {
    let place = with_bundle();
    let old = place.at("old");
    let sound = place.read("in.bundle");
    let damaged = sound.replace("only on the side", "only on the SIDE");
    assert_ne!(damaged, sound);
    place.write("in.bundle", &damaged);
    place.ferry("convert in.bundle out.git").fails(1, "--skip-damaged");

    let report = place.ferry("convert in.bundle out.git --skip-damaged --json").json();
    assert!(places(&report, "damaged").contains("refs/heads/side"));
    let git = place.at("out.git");
    git.assert_sound();
    assert_eq!(git.refs().lines().count(), 2);
    assert_eq!([git.id("main"), git.id("v1")], [old.id("main"), old.id("v1")]);
    assert!(!git.git("cat-file --batch --batch-all-objects").stdout.contains_str("SIDE"));
    assert!(
        place.ferry("verify in.bundle out.git --json").json()["not_checked"].to_string().contains("refs/heads/side")
    );

    place.write("in.bundle", &sound);
    place.ferry("convert in.bundle out.git --skip-damaged").ok();
    assert_eq!(git.refs(), old.refs());
    place.write("in.bundle", &damaged);
    place.ferry("convert in.bundle out.git --skip-damaged").fails(1, "would delete");
}

#[test]
fn a_bundle_that_is_cut_short_is_saved_as_far_as_it_goes() {
    let place = with_bundle();
    let sound = place.read("in.bundle");
    place.ferry_with("convert - out.git --skip-damaged", &sound[..sound.len() - 5]).ok();
    assert_eq!(place.at("out.git").refs(), place.at("old").refs());
    place.ferry_with("convert - none.git --skip-damaged", &sound[..400]).fails(1, "no ref has a whole history");
}

#[test]
fn a_bundle_of_fewer_refs_deletes_the_others_only_if_that_is_accepted() {
    for options in ["", "--to-subdirectory-filter moved"] {
        let place = with_bundle();
        place.at("old").git("bundle create -q ../branches.bundle side main").ok();
        place.ferry(&format!("convert in.bundle out.git {options}")).ok();
        let refs = place.at("out.git").refs();

        let command = format!("convert branches.bundle out.git {options}");
        place.ferry(&command).fails(1, "refs/tags/v1 would be deleted").fails(1, "--accept moved-ref");
        assert_eq!(place.at("out.git").refs(), refs);
        place.ferry(&format!("{command} --accept moved-ref")).ok();
        assert_eq!(place.at("out.git").git("tag").text(), "");
    }
}
