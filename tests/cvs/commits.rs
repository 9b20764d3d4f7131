//! Which revisions make a commit, and in which order.

use super::*;

#[test]
#[ignore = "needs CVS"]
fn a_commit_id_outranks_time_and_a_window_stands_in_for_it() {
    let files = [
        ("a", "", "1.1 0 same a, 1.2 20 same b, 1.3 40 slow c commitid_X;, 1.4 90 twice d commitid_Y;"),
        ("b", "", "1.1 4 same a, 1.2 80 slow b commitid_X;"),
        ("c", "", "1.1 8 same a, 1.2 90 twice b commitid_Z;"),
    ];
    let (git, _) = converted(&files);
    assert_eq!(git.story("main"), "same:a+b+c same:a slow:a+b twice:a twice:c");
    assert_eq!(git.git("log -1 --format=%an,%ai main~4").text(), "tester,1999-01-01 00:08:00 +0000");
    assert_eq!(git.ferry("map b:1.2").text(), format!("b:1.2\t{}", git.id("main~2")));
    let (narrow, _) = module(&files).converted_module("out.git", "--commit-window 60 --source-id trailer");
    assert!(narrow.story("main").starts_with("same:a same:b same:c"));
    assert_eq!(narrow.git("log -1 --format=%b main~2").text(), "Source-Id: a:1.3\nSource-Id: b:1.2");
}

#[test]
#[ignore = "needs CVS"]
fn the_order_of_revisions_outranks_a_skewed_clock_and_cycles_are_cut() {
    assert_eq!(
        converted(&[("a", "", "1.1 50 one a, 1.2 10 two b"), ("b", "", "1.1 10 two a")]).0.story("main"),
        "one:a two:a+b"
    );
    let (git, report) = converted(&[("a", "", "1.1 1 one a, 1.2 2 two b"), ("b", "", "1.1 2 two a, 1.2 3 one b")]);
    assert_eq!((&git.story("main")[..], &places(&report, "cvs-split-commit")[..]), ("one:a two:a+b one:b", "a:1.1"));
}

#[test]
#[ignore = "needs CVS"]
fn tied_times_follow_the_tags() {
    let (git, _) =
        converted(&[("a", "T:1.1", "1.1 0 one a, 1.2 9 three b"), ("b", "T:1.2", "1.1 0 one a, 1.2 9 two b")]);
    assert_eq!([git.story("main"), git.story("T")], ["one:a+b two:b three:a", "one:a+b two:b"]);
}

#[test]
#[ignore = "needs CVS"]
fn a_file_follows_its_vendor_until_it_is_edited() {
    let imports = "1.1 0 Initial_revision a, 1.1.1.1 0 first a, 1.1.1.2 20 second b, 1.1.1.3 40 third c";
    let symbols = "V:1.1.1 R1:1.1.1.1 R2:1.1.1.2";
    let (git, report) = converted(&[
        ("edited", symbols, &format!("{imports}, 1.2 30 local x")),
        ("followed", &format!("branch=1.1.1 {symbols}"), imports),
        ("own", "V:1.1.1 R2:1.1.1.1", "1.1 10 add x, 1.1.1.1 20 second y"),
    ]);
    assert_eq!(git.story("main"), "first:edited+followed add:own second:edited+followed local:edited third:followed");
    assert_eq!(git.story("V"), "first:edited+followed second:edited+followed+own third:edited+followed");
    assert_eq!(
        [git.id("R1"), git.id("R2"), git.commit_of("edited:1.1")],
        [git.id("main~4"), git.id("V~"), git.id("R1")]
    );
    assert!(!codes(&report).contains(&"cvs-fix-up"));
}

#[test]
#[ignore = "needs CVS"]
fn a_default_branch_that_is_set_again_or_has_no_revisions_is_honoured() {
    let (git, report) = converted(&[
        ("back", "branch=1.1.1 V:1.1.1", "1.1 0 Initial_revision a, 1.1.1.1 0 first a, 1.2 10 local x"),
        ("none", "branch=1.1.1", "1.1 10 local a"),
    ]);
    assert_eq!(git.story("main"), "first:back local:back+none fix-up:back+none");
    assert_eq!(places(&report, "cvs-absent-branch"), "none,v: 1.1.1");
}
