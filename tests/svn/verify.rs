use bstr::ByteSlice;

use super::START;
use crate::support::dump::Dump;
use crate::support::injected_bugs::{ALL_BUGS, assert_verify_catches};
use crate::support::subversion::converted;
use crate::support::{Place, WHO};

fn history() -> Dump {
    Dump::of(&[START, "cp trunk@1 tags/v", "edit trunk/a 2"])
}

/// Stands in for a converter's bug: `/trunk@3` gets this tree, and the refs and the map agree with that.
fn with_wrong_tree(entries: &[(&str, &str, &str)]) -> Place {
    let (repo, _) = converted(&history(), "");
    let ids: Vec<String> = entries
        .iter()
        .map(|(_, _, text)| if *text == "sub" { repo.id("main:sub") } else { repo.object("blob", text) })
        .collect();
    let tree =
        repo.tree(&entries.iter().zip(&ids).map(|((mode, name, _), id)| (*mode, *name, &id[..])).collect::<Vec<_>>());
    let (old, new) = (
        repo.id("main"),
        repo.object("commit", format!("tree {tree}\nparent {}\nauthor {WHO}\ncommitter {WHO}\n\n", repo.id("main^"))),
    );
    repo.git(&format!("update-ref refs/heads/main {new}")).ok();
    repo.write(".git/ferry/map", repo.read(".git/ferry/map").replace(old, new));
    repo.at("..")
}

#[test]
fn a_wrong_tree_is_caught_by_the_sources_own_listings_and_checksums() {
    let sub = ("40000", "sub", "sub");
    for (entries, difference) in [
        (&[("100644", "a", "wrong"), sub][..], "/trunk@3: a: checksum mismatch"),
        (&[("100755", "a", "2"), sub], "/trunk@3: a has mode 100755, but 100644 in the source"),
        (&[("100644", "a", "2")], "/trunk@3: sub/b is missing"),
        (
            &[("100644", "a", "2"), ("100644", "extra", ""), sub],
            "/trunk@3: . holds 1 names that the source does not have",
        ),
        (&[("100644", "a", "2"), sub], "/trunk@3: the author is Tester"),
    ] {
        with_wrong_tree(entries).ferry("verify in.dump out").fails(1, difference);
    }
}

fn with_a_merge() -> Dump {
    history()
        .then("cp trunk@3 branches/b")
        .then("edit branches/b/sub/b 2")
        .then("set trunk svn:mergeinfo /branches/b:4-5")
}

#[test]
fn bugs_in_the_import_of_a_dump_are_caught() {
    let place = Place::new();
    place.write("in.dump", with_a_merge().bytes());
    assert_verify_catches(&place, "in.dump", &ALL_BUGS);
}

#[test]
#[ignore = "needs Subversion"]
fn bugs_in_the_import_of_a_repository_or_a_url_are_caught() {
    for is_url in [false, true] {
        let place = Place::new().with("PATH", &std::env::var("PATH").unwrap());
        let svn = place.svn_load("repo", "", &with_a_merge().bytes());
        let source = if is_url { format!("file://{}", svn.path.display()) } else { "repo".into() };
        assert_verify_catches(&place, &source, &ALL_BUGS);
    }
}

#[test]
fn a_merge_parent_must_be_borne_out_by_mergeinfo() {
    let merged = with_a_merge().bytes();
    let picked = merged.replace("/branches/b:4-5", "/branches/b:4-4");
    for (converted, verified, difference) in [
        (&merged, &picked, "records no full merge of its parent"),
        (&picked, &merged, "a full merge that no parent has"),
    ] {
        let place = Place::new();
        place.ferry_with("convert - out.git", converted).ok();
        place.ferry_with("verify - out.git", verified).fails(1, difference);
    }
}

#[test]
fn a_revision_that_is_in_no_commit_is_caught() {
    let (repo, _) = converted(&history(), "");
    repo.at("..")
        .ferry_with("verify - out", history().then("edit trunk/a 3").bytes())
        .fails(1, "/trunk@4: it has not been converted")
        .fails(1, "/trunk@4, which is in no commit: a");
    repo.at("..")
        .ferry_with("verify - out", history().bytes().replace("revision 3", "revision X"))
        .fails(1, "/trunk@3: the message differs");
}

#[test]
fn a_moved_ref_or_a_damaged_object_is_caught() {
    for (command, difference) in [
        ("update-ref refs/heads/main main^", "refs/heads/main is at"),
        ("tag -d v", "refs/tags/v is missing"),
        ("branch mine", "refs/heads/mine is not in the source"),
    ] {
        let (repo, _) = converted(&history(), "");
        repo.git(command).ok();
        repo.at("..").ferry("verify in.dump out").fails(1, difference);
    }
    let (repo, _) = converted(&history(), "");
    repo.git("update-ref refs/remotes/origin/main main").ok();
    let verdict = repo.at("..").ferry("verify in.dump out --json").json();
    assert_eq!(
        [&verdict["revisions"], &verdict["refs"], &verdict["checksums"], &verdict["difference_count"]],
        [3, 2, 2, 0]
    );
    let pack = repo.list(".git/objects/pack", ".pack").remove(0);
    let sound = repo.read(&pack);
    for at in (0..sound.len()).step_by(23) {
        let mut damaged = sound.clone();
        damaged[at] ^= 4;
        repo.write(&pack, damaged);
        assert_eq!(repo.at("..").ferry("verify in.dump out").code, 1, "byte {at}");
    }
}

#[test]
fn it_follows_the_stored_plan_unless_it_is_given_one() {
    let place = Place::new();
    place.write("in.dump", history().bytes());
    place.write("people", "alice = Alice <alice@example.invalid> Asia/Kolkata");
    place.ferry("convert in.dump out.git --authors people --source-id trailer").ok();
    std::fs::remove_file(place.path.join("people")).unwrap();
    assert_eq!(
        place.ferry("verify in.dump out.git").text().lines().next().unwrap(),
        "Compared 3 revisions, 2 refs and 8 objects: 0 differences."
    );
    place.ferry("verify in.dump out.git --gitignore").fails(1, "the author is Alice");
}

#[test]
fn a_deleted_branch_needs_its_own_ref_although_a_tag_reaches_it() {
    let dump = Dump::of(&[START, "cp trunk@1 branches/b", "cp branches/b@2 tags/v", "rm branches/b"]);
    let (repo, _) = converted(&dump, "");
    repo.git("update-ref -d refs/deleted/branches/b@4").ok();
    repo.at("..").ferry("verify in.dump out").fails(1, "/branches/b@2: it was deleted, and no ref keeps its commit");
}
