//! Sources other than Git take the same rules.

use bstr::ByteSlice;

use super::reshaped;
use crate::support::{Place, codes, commit, inline, places};

/// A Subversion dump of these commits, as `source`.
fn dump_of(place: &Place, name: &str, stream: &str) {
    place.imported(&format!("--bare {name}"), stream);
    place.write("source", place.ferry(&format!("convert {name} - --to svn")).bytes());
}

#[test]
fn a_reshaped_conversion_continues_and_keeps_its_map() {
    for (options, keeps_copy) in [
        ("--subdirectory-filter lib --object-format sha256", true),
        ("--invert-paths --path secret --path-rename lib/:", false),
    ] {
        let place = Place::new();
        let first = commit("main", &inline("lib/a", "one")) + &commit("main", &inline("secret", "hunter2"));
        dump_of(&place, "first", &first);
        assert_eq!(codes(&reshaped(&place, "ours", options).1).contains(&"unshaped-copy"), keeps_copy);
        dump_of(&place, "second", &(first + &commit("main", &inline("lib/a", "two"))));
        let (ours, report) = reshaped(&place, "ours", options);
        assert_eq!((report["new_commits"].as_u64(), ours.read("a")), (Some(1), b"two".into()));
        assert_eq!((ours.commit_of("/trunk@2"), ours.commit_of("/trunk@3")), (ours.id("main~"), ours.id("main")));
        assert_eq!(reshaped(&place, "at-once.git", options).0.refs(), ours.refs());
        assert!(!ours.all_objects().contains_str("hunter2"));
        assert_eq!(ours.tool("find", ".git/ferry -name *.pack", "").text().is_empty(), !keeps_copy);
    }
}

#[test]
fn findings_name_the_revisions_of_the_source() {
    let place = Place::new();
    let files = [inline("keep", "hunter2"), inline("other", "1"), inline("keep", "change hunter2")];
    dump_of(&place, "first", &files.map(|file| commit("main", &file)).concat());
    place.write("secrets", "hunter2\nchange\n");
    let (_, report) = reshaped(&place, "ours.git", "--path keep --replace-text secrets");
    assert_eq!(places(&report, "pruned-commit"), "/trunk@2");
    assert_eq!(places(&report, "replaced-text"), "keep in /trunk@1\nkeep in /trunk@3");
    assert_eq!(places(&report, "replaced-in-message"), "commit /trunk@1\ncommit /trunk@3");
    let findings = report["findings"].as_array().unwrap();
    let requested = findings.iter().filter(|it| it["attention"] == "requested").map(|it| it["code"].as_str().unwrap());
    let mut requested: Vec<&str> = requested.collect();
    requested.sort_unstable();
    assert_eq!(requested, ["path-left-out", "pruned-commit", "replaced-in-message", "replaced-text"]);
}

#[test]
fn streams_come_in_and_go_out_reshaped() {
    let place = Place::new();
    place.write("source", commit("main", &(inline("a", "1") + &inline("b", "2"))));
    let (ours, _) = reshaped(&place, "ours.git", "--path a");
    place.ferry("convert source out.bundle --path a").ok();
    assert_eq!(place.git("ls-remote out.bundle main").text(), format!("{}\trefs/heads/main", ours.id("main")));
    assert_eq!(ours.git("ls-tree --name-only main").text(), "a");
}
