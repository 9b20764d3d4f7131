//! Replace refs, grafts, the stash and `HEAD`.

use bstr::ByteSlice;

use super::reshaped;
use crate::support::{Place, commit, inline, places};

#[test]
fn replace_refs_that_would_break_the_history_are_left_out() {
    let place = Place::new();
    let history = |folder: &str| ["1", "2"].map(|it| commit("main", &inline(&format!("{folder}/f"), it))).concat();
    let original = place.imported("--bare original", history("one"));
    let source = place.imported("--bare source", history("two"));
    let replace = |old: String, new: String| source.git(&format!("update-ref refs/replace/{old} {new}")).ok();
    replace(original.id("main"), source.id("main"));
    replace(original.id("main~"), source.id("main"));
    replace("1".repeat(40), source.id("main~"));

    let (ours, report) = reshaped(&place, "ours", "--path-rename two:one");
    assert_eq!(ours.git("rev-list main").text(), original.git("rev-list main").text());
    assert_eq!(ours.git("replace --list").text(), "1".repeat(40));
    let dropped = places(&report, "replace-ref-dropped");
    assert!(dropped.contains("point at itself") && dropped.contains("another commit now has the id"), "{dropped}");
}

#[test]
fn replace_refs_never_form_a_cycle() {
    let place = Place::new();
    let branch = |name: &str, kept: &str| commit(name, &(inline("keep", kept) + &inline("drop", name)));
    let stream = [branch("main", "0"), branch("a1", "a"), branch("a2", "a"), branch("b1", "b"), branch("b2", "b")];
    let source = place.imported("--bare source", stream.concat());
    source.git("replace a1 b1").ok();
    source.git("replace b2 a2").ok();
    let (ours, report) = reshaped(&place, "ours.git", "--path keep");
    assert_eq!((ours.git("replace --list").text(), ours.git("show a1:keep").text()), (String::new(), "a".into()));
    assert_eq!(places(&report, "replace-ref-dropped").matches("form a cycle").count(), 2);
}

#[test]
fn grafts_become_permanent() {
    let place = Place::new();
    let stream =
        commit("old", &inline("a", "1")) + &commit("main", &inline("a", "2")) + &commit("main", &inline("a", "3"));
    let source = place.imported("--bare source", stream);
    let [old, root, tip] = ["old", "main~", "main"].map(|name| source.id(name));
    source.write("info/grafts", format!("# joined\n{root} {old}\n{} {old}\n", "1".repeat(40)));
    for (name, options) in [("moved.git", "--to-subdirectory-filter x"), ("renamed.git", "--exclude-ref old")] {
        let (ours, report) = reshaped(&place, name, options);
        assert_eq!((ours.id("main~2"), places(&report, "graft-applied")), (ours.commit_of(&old), root.clone()));
    }
    source.write("info/grafts", format!("{root} {tip}\n"));
    place.ferry("convert source cycle.git --path a").fails(1, "info/grafts: a commit is its own ancestor");
}

#[test]
fn every_entry_of_the_stash_is_kept_and_applies() {
    let place = Place::new();
    let source = place.imported("source", commit("main", &inline("file", "1")) + &commit("main", &inline("dump", "x")));
    source.git("reset -q --hard").ok();
    source.write("file", "hunter2");
    source.write("new", "untracked");
    source.git("stash -q -u -m first-hunter2").ok();
    source.write("dump", "y");
    source.git("stash -q -m second").ok();
    place.write("secrets", "hunter2==>gone");
    let formats = ["files", "reftable"];
    let options = |format: &str| format!("--invert-paths --path dump --replace-text secrets --ref-format {format}");
    for format in formats {
        reshaped(&place, format, &options(format));
    }
    source.write("file", "staged");
    source.git("add file").ok();
    source.git("stash -q -m third").ok();

    for format in formats {
        let (ours, _) = reshaped(&place, format, &options(format));
        assert_eq!(ours.git("stash list --format=%gs").text(), "On main: third\nOn main: second\nOn main: first-gone");
        assert!(!ours.all_objects().contains_str("hunter2"));
        ours.git("stash pop -q --index").ok();
        assert_eq!(ours.git("show :file").text(), "staged");
        ours.git("reset -q --hard").ok();
        ours.git("stash pop -q").ok();
        ours.git("stash pop -q").ok();
        assert_eq!(
            (ours.read("file"), ours.read("new"), ours.has("dump")),
            (b"gone".into(), b"untracked".into(), false)
        );
    }
    for arguments in ["renamed.git --ref-rename refs/stash:refs/heads/stash", "out.bundle --path file"] {
        let report = place.ferry(&format!("convert source {arguments} --json")).json();
        assert_eq!(places(&report, "stash-left-behind").lines().count(), 2, "{arguments}");
    }
}

#[test]
fn a_stash_on_a_commit_of_which_nothing_is_left_is_reported() {
    let place = Place::new();
    let source = place.imported("source", commit("main", &inline("dump", "1")) + &commit("main", &inline("file", "1")));
    source.git("reset -q --hard").ok();
    source.write("file", "2");
    source.git("stash -q -m sound").ok();
    source.git("checkout -q main~").ok();
    source.write("dump", "2");
    source.git("stash -q").ok();
    source.git("checkout -q main").ok();
    let (ours, report) = reshaped(&place, "ours", "--path file");
    assert_eq!(ours.git("stash list --format=%gs").text(), "On main: sound");
    assert!(places(&report, "stash-left-behind").starts_with("stash@{0}: nothing is left"));
}

#[test]
fn head_names_a_branch_or_is_detached() {
    let place = Place::new();
    let source =
        place.imported("--bare source", commit("main", &inline("a", "1")) + &commit("side", &inline("a", "2")));
    for (name, rename) in [("remotes", "refs/heads/*:refs/remotes/old/*"), ("tag", "main:refs/tags/last")] {
        let (ours, _) = reshaped(&place, name, &format!("--ref-rename {rename}"));
        assert_eq!(ours.read(".git/HEAD").trim_ascii(), source.id("main").as_bytes());
        assert_eq!(ours.read("a"), b"1");
    }
    source.git("symbolic-ref refs/heads/alias refs/heads/main").ok();
    source.git("symbolic-ref HEAD refs/heads/alias").ok();
    let (ours, _) = reshaped(&place, "excluded.git", "--exclude-ref main");
    assert_eq!(ours.git("symbolic-ref HEAD").text(), "refs/heads/side");
}
