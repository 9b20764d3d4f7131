use super::START;
use crate::support::dump::Dump;
use crate::support::subversion::converted;
use crate::support::{codes, places};

/// The branch `b` changes in r3, r4 and r6, and the trunk in r5.
const BRANCHED: [&str; 6] = [
    START,
    "cp trunk@1 branches/b",
    "edit branches/b/a 3",
    "edit branches/b/a 4",
    "edit trunk/sub/b 5",
    "edit branches/b/a 6",
];

#[track_caller]
fn last_commit(scripts: &[&str]) -> (String, serde_json::Value) {
    let (repo, report) = converted(&Dump::of(&[&BRANCHED, scripts].concat()), "");
    (repo.graph().split(" |").next().unwrap().rsplit(' ').next().unwrap().to_owned(), report)
}

#[test]
fn a_full_merge_gets_a_parent_in_each_dialect() {
    for (property, merged) in [
        ("svn:mergeinfo /branches/b:2-6", 6),
        ("svn:mergeinfo /branches/b:3-4,6", 6),
        ("svn:mergeinfo /branches/b:3-5", 4),
        ("svnmerge-integrated /elsewhere:1 /branches/b:1-6", 6),
        ("svk:merge 00000000-0000-4000-8000-000000000001:/branches/b:4", 4),
    ] {
        assert_eq!(
            last_commit(&[&format!("set trunk {property}")]).0,
            format!("/trunk@7</trunk@5+/branches/b@{merged}"),
            "{property}"
        );
    }
}

#[test]
fn less_than_a_full_merge_gets_none_and_is_reported() {
    for (step, code) in [
        ("trunk svn:mergeinfo /branches/b:4", "partial-merge"),
        ("trunk svn:mergeinfo /branches/b:3,6", "partial-merge"),
        ("trunk svn:mergeinfo /branches/b:2-6*", "partial-merge"),
        ("trunk svn:mergeinfo /branches/b/sub:2-6", "partial-merge"),
        ("trunk/sub svn:mergeinfo /branches/b/sub:2-6", "subtree-mergeinfo"),
    ] {
        let (commit, report) = last_commit(&[&format!("set {step}")]);
        assert!(commit == "/trunk@7</trunk@5" && places(&report, code).contains("@7"), "{step}: {commit}");
    }
    assert_eq!(last_commit(&["set trunk svnmerge-integrated /branches/b:1-2"]).0, "/trunk@7</trunk@5");
}

#[test]
fn the_pick_that_fills_the_last_gap_is_a_merge() {
    assert_eq!(
        last_commit(&["set trunk svn:mergeinfo /branches/b:3,6", "set trunk svn:mergeinfo /branches/b:3-6"]).0,
        "/trunk@8</trunk@7+/branches/b@6"
    );
}

#[test]
fn merges_go_both_ways_and_through_other_branches() {
    let (synced, _) = last_commit(&["set branches/b svn:mergeinfo /trunk:2-6"]);
    let (back, _) = last_commit(&[
        "set branches/b svn:mergeinfo /trunk:2-6",
        "rm branches/b; set trunk svn:mergeinfo /branches/b:2-7",
    ]);
    let onward = ["cp branches/b@6 branches/c", "edit branches/c/a 8"];
    let (both, report) =
        last_commit(&[&onward[..], &["set trunk svn:mergeinfo /branches/b:2-6\n/branches/c:7-8"]].concat());
    let (only_top, _) = last_commit(&[&onward[..], &["set trunk svn:mergeinfo /branches/c:7-8"]].concat());
    assert_eq!(
        [synced, back, both, only_top],
        [
            "/branches/b@7</branches/b@6+/trunk@5",
            "/trunk@8</trunk@5+/branches/b@7",
            "/trunk@9</trunk@5+/branches/c@8",
            "/trunk@9</trunk@5"
        ]
    );
    assert!(!codes(&report).contains(&"partial-merge"));
}

#[test]
fn a_huge_mergeinfo_is_stored_as_deltas_and_stays_out_of_the_repository() {
    let mut rng = fastrand::Rng::with_seed(1);
    let old: String = (0..3000).map(|_| format!("/branches/gone{}:1\n", rng.u32(..))).collect();
    let mut dump = Dump::of(&BRANCHED);
    for round in 0..40 {
        dump = dump.then(&format!("edit branches/b/a round {round}"));
        let merge = format!("set trunk svn:mergeinfo {old}/branches/b:2-{}", dump.last());
        dump = dump.then(&merge);
    }
    let (repo, _) = converted(&dump, "");
    assert_eq!(repo.git("rev-list --merges --count main").text(), "40");
    let size = |folder: &str| repo.read(&repo.list(folder, ".pack")[0]).len();
    assert!(size(".git/objects/pack") < 30_000 && size(".git/ferry/objects/pack") < 40_000);
}
