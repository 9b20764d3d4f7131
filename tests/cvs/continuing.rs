//! A repository that changes between two runs.

use super::*;

#[test]
#[ignore = "needs CVS"]
fn what_changes_underneath_is_reported_and_rewrites_nothing() {
    let place = module(&[
        ("a", "T:1.1 GONE:1.1.0.2", "1.1 0 one a, 1.2 20 two b, 1.1.2.1 30 side c"),
        ("b", "T:1.1 GONE:1.1.0.2", "1.1 0 one a"),
        ("c", "", "1.1 20 two a"),
    ]);
    let (git, _) = place.converted_module("out.git", "");
    let (map, main) = (git.map(), git.story("main"));
    place.master("a", "T:1.2", "1.1 0 one a, 1.2 20 two b, 1.1.2.1 30 side c");
    place.master("b", "T:1.1", "1.1 0 one a, 1.2 21 two b");
    place.master("late", "", "1.1 10 early a");
    place.run("chmod", &["+x", "root/module/c,v"], b"").ok();
    let (_, report) = place.converted_module("out.git", "");
    git.assert_equals_exports(&place);
    assert_eq!((&git.map()[..map.len()], git.story("main")), (&map[..], format!("{main} early:late two:b fix-up:c")));
    let said = ["cvs-late-revision", "cvs-moved-symbol", "cvs-deleted-symbol", "cvs-changed-revision"]
        .map(|code| places(&report, code));
    assert_eq!(said, ["late:1.1\nb:1.2", "HEAD\nT", "GONE", "c:1.1"]);
    assert_eq!(git.id("unnamed-1.1.2"), git.commit_of("a:1.1.2.1"));

    let before = git.everything();
    place.converted_module("out.git", "");
    assert_eq!(git.everything(), before);
}

#[test]
#[ignore = "needs CVS"]
fn an_edited_message_and_a_removed_file_keep_their_commits_and_verify_says_so() {
    let place = module(&[("a", "", "1.1 0 one a"), ("b", "B:1.1.0.2", "1.1 0 one a, 1.1.2.1 5 side b")]);
    let (git, _) = place.converted_module("out.git", "");
    place.master("a", "", "1.1 0 edited a, 1.2 10 two b");
    place.run("rm", &["root/module/b,v"], b"").ok();
    let report = place.ferry("convert root/module out.git --json").json();
    git.assert_equals_exports(&place);
    assert_eq!(
        [git.story("main"), places(&report, "cvs-changed-revision")],
        ["one:a+b two:a fix-up:b", "a:1.1\nb:1.1\nb:1.1.2.1"]
    );
    assert!(git.refs().contains(&format!("refs/deleted/{}", git.commit_of("b:1.1.2.1"))));
    place.ferry("verify root/module out.git").fails(1, "a:1.1 is not as it was converted");
}

#[test]
#[ignore = "needs CVS"]
fn a_second_run_adds_nothing_however_odd_the_files_are() {
    let place = module(&[
        ("RCS/a", "branch=1.1.1", "1.1 0 Initial_revision a, 1.1.1.1 0 import a, 1.2 10 gone -, 1.3 20 again -"),
        ("CVSROOT/b", "branch=1.1", "1.1 0 one a, 1.2 10 two b"),
    ]);
    let (git, _) = place.converted_module("out.git", "");
    git.assert_equals_exports(&place);
    assert_eq!(
        (git.everything(), &git.files("main")[..]),
        (place.converted_module("out.git", "").0.everything(), "CVSROOT/b RCS/a")
    );
}

#[test]
fn checkpoints_and_threads_change_no_id() {
    let place = module(&[]);
    for number in 0..40 {
        place.master(
            &format!("d{}/f{number}", number % 3),
            "T:1.1",
            &format!("1.1 0 one a, 1.2 9 m{} {number}", number % 7),
        );
    }
    place.ferry("--threads 1 -c ferry.checkpointSeconds=0 convert root/module often.git").ok();
    place.at("often.git").assert_sound();
    assert_eq!(place.at("often.git").everything(), place.converted_module("once.git", "").0.everything());
}
