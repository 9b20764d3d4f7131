//! Reshaped destinations of the first release go on. `fixtures/first-release/make-reshaped` says what is in them.

use crate::support::{Place, codes, commit, inline, places};

fn unpacked() -> Place {
    let place = Place::new();
    let archive = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/first-release/reshaped.tar.gz");
    place.run("tar", &["-xzf", archive], b"").ok();
    place
}

fn add_commit(place: &Place, file: &str) {
    place.at("source.git").git_with("fast-import --quiet", commit("main", &format!("from main^0\n{file}"))).ok();
}

#[test]
fn a_secret_that_a_misread_rule_left_in_is_named_on_every_run() {
    let place = unpacked();
    let ours = place.at("secret.git");
    let before = ours.git("rev-parse main v1").text();
    let verify = "verify source.git secret.git --replace-text misread";
    place.ferry(verify).fails(1, "lib/settings STILL HAS TEXT that replace-text was to remove");

    for (version, old_tip) in [("2", "main~"), ("3", "main~2")] {
        add_commit(&place, &inline("lib/code", version));
        let report = place.ferry("convert source.git secret.git --replace-text misread --json").json();
        let kept = places(&report, "first-release-kept-secret");
        assert!(kept.contains("lib/settings STILL HAS TEXT") && kept.contains("refs/tags/v1"), "{kept}");
        assert_eq!(ours.git(&format!("rev-parse {old_tip} v1")).text(), before);
        assert_eq!(ours.git("show main:lib/settings").text(), "***REMOVED*** word");
    }
    place.ferry(verify).fails(1, "the first release got this wrong");
    ours.assert_sound();
}

#[test]
fn commits_without_their_gitmodules_and_attributes_stay() {
    let place = unpacked();
    let ours = place.at("split.git");
    let before = ours.id("main");
    add_commit(&place, &inline("lib/code", "2"));
    let report = place.ferry("convert source.git split.git --subdirectory-filter lib --json").json();
    assert!(places(&report, "first-release-fault").contains(".gitattributes does not fit"));
    assert!(!codes(&report).contains(&"first-release-kept-secret"));
    assert_eq!(ours.id("main~"), before);
    assert_eq!(ours.git("diff --name-only main~ main").text(), ".gitattributes\n.gitmodules\ncode");
    place.ferry("verify source.git split.git").fails(1, "the first release got this wrong");
}

#[test]
fn a_right_result_goes_on_with_rules_that_python_lacks_but_not_with_a_longer_list() {
    let place = unpacked();
    place.ferry("convert source.git new.git --replace-text rust").fails(1, "must be at the start");
    place.write("longer", [&place.read("rust")[..], b"hunter\n"].concat());
    place.ferry("convert source.git right.git --replace-text longer").fails(1, "converted already");

    add_commit(&place, &inline("lib/code", "word 5</"));
    let report = place.ferry("convert source.git right.git --replace-text rust --json").json();
    assert!(!codes(&report).contains(&"first-release-fault"));
    assert_eq!(place.at("right.git").git("show main:lib/code").text(), "***REMOVED*** ***REMOVED***");
    place.ferry("verify source.git right.git").ok();
}
