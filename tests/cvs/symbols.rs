//! Tags and branches.

use super::*;

#[test]
#[ignore = "needs CVS"]
fn a_fix_up_is_made_only_where_no_commit_has_the_tree() {
    let (git, report) = converted(&[
        (
            "a",
            "MIXED:1.1 TWIN:1.1 SOME:1.2 UNDONE:1.4 EMPTY:1.2.0.2",
            "1.1 0 one a, 1.2 10 two b, 1.3 30 four c, 1.4 40 undo a",
        ),
        ("b", "MIXED:1.2 TWIN:1.2 UNDONE:1.1 EMPTY:1.1.0.2", "1.1 0 one a, 1.2 20 three b, 1.3 35 five c"),
    ]);
    assert_eq!(["MIXED", "SOME"].map(|name| git.story(name)), ["one:a+b fix-up:b", "one:a+b two:a fix-up:b"]);
    assert_eq!(
        ["TWIN", "UNDONE", "heads/EMPTY"].map(|name| git.id(name)),
        ["MIXED", "main~5", "main~4"].map(|name| git.id(name))
    );
    assert_eq!(places(&report, "cvs-fix-up"), "MIXED\nSOME\nTWIN");
}

#[test]
#[ignore = "needs CVS"]
fn unnamed_nested_and_half_tagged_branches_get_refs() {
    let (git, report) = converted(&[
        (
            "a",
            "Z:1.1.0.2 A:1.1.2.1.0.2 HALF:1.1",
            "1.1 0 one a, 1.1.2.1 20 outer b, 1.1.2.1.2.1 10 inner c, 1.1.4.1 30 lost d",
        ),
        ("b", "Z:1.1.0.2 A:1.1.0.4 HALF:1.1.0.6 ALIAS:1.1.0.6", "1.1 0 one a, 1.1.6.1 40 half b"),
    ]);
    let stories = ["heads/A", "heads/HALF", "heads/unnamed-1.1.4"].map(|name| git.story(name));
    assert_eq!(stories, ["one:a+b outer:a inner:a", "one:a+b half:b", "one:a+b lost:a"]);
    assert_eq!(places(&report, "cvs-tag-and-branch"), "HALF");
}

#[test]
#[ignore = "needs CVS"]
fn a_file_is_absent_until_it_is_really_added() {
    let (git, _) = converted(&[
        ("a", "B:1.1.0.2 EARLY:1.1.2.1", "1.1 0 one a, 1.1.2.1 20 work b, 1.1.2.2 90 last c"),
        ("Attic/born", "B:1.1.0.2", "1.1 30 file_born_was_initially_added_on_branch_B. -, 1.1.2.1 30 born a"),
        (
            "noted",
            "B:1.1.0.2",
            "1.1 10 trunk a, 1.1.2.1 10 file_noted_was_added_on_branch_B_on_1999 -, 1.1.2.2 50 noted b",
        ),
        ("older", "B:1.1.0.2", "1.1 40 later a, 1.1.2.1 60 older b"),
        ("tagged", "B:1.1.0.2", "1.1 70 latest a"),
    ]);
    assert_eq!(git.story("main"), "one:a trunk:noted later:older latest:tagged");
    assert_eq!(git.story("B"), "one:a work:a born:born noted:noted older:older fix-up:tagged last:a");
    assert_eq!(git.story("EARLY"), "one:a work:a");
}

#[test]
#[ignore = "needs CVS"]
fn a_branch_starts_from_no_later_commit_and_keeps_a_file_that_was_tagged_late() {
    let (git, _) = converted(&[
        ("a", "B:1.1.0.2 T:1.1.2.2", "1.1 0 one a, 1.1.2.1 10 work b, 1.1.2.2 30 more c"),
        ("Attic/b", "", "1.1 0 one a, 1.2 90 later -"),
        ("c", "B:1.1.0.2 T:1.1", "1.1 20 add a, 1.1.2.1 40 edit b commitid_X;"),
    ]);
    assert_eq!((&git.story("B")[..], git.id("T")), ("one:a+b fix-up:b work:a fix-up:c more:a edit:c", git.id("B~")));
}

#[test]
#[ignore = "needs CVS"]
fn branches_that_sprout_from_each_other_and_symbols_on_nothing() {
    let (git, report) = converted(&[
        ("a", "X:1.1.0.2 Y:1.1.2.1.0.2 T:1.1 T:1.1.2.1", "1.1 0 one a, 1.1.2.1 10 x b, 1.1.2.1.2.1 40 y2 c"),
        ("b", "Y:1.1.0.2 X:1.1.2.1.0.2 T:1.1", "1.1 0 one a, 1.1.2.1 20 y b, 1.1.2.1.2.1 30 x2 c"),
        ("Attic/c", "NOTHING:1.2", "1.1 0 one a, 1.2 50 remove -, 1.3 60 again -"),
    ]);
    assert_eq!((&git.files("NOTHING")[..], &places(&report, "cvs-idle-removal")[..]), ("", "c:1.3"));
    assert_eq!(places(&report, "cvs-repeated-symbol"), "a,v: T:1.1.2.1");
}
