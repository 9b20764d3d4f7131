use std::io::Write;
use std::process::Stdio;

use bstr::ByteSlice;

use super::START;
use crate::support::dump::{Dump, random_dump};
use crate::support::subversion::converted;
use crate::support::{FERRY, Place, seeds};

#[test]
fn a_growing_source_gives_the_ids_and_files_of_a_single_run() {
    for seed in seeds(4) {
        let options = if seed % 2 == 0 { "" } else { "--source-id note --rewrite-references --keep-empty-folders" };
        let (dump, place) = (random_dump(seed, 40), Place::new());
        for (first, last) in [(0, 3), (0, 12), (0, 12), (13, 25), (5, 26), (13, 25), (27, 40)] {
            place.ferry_with(&format!("convert - out {options}"), dump.part(first, last)).ok();
            assert_eq!(place.at("out").git("status --porcelain").text(), "", "seed {seed}, r{last}");
            place.at("out").git("gc -q --prune=now").ok();
        }
        assert_eq!(place.at("out").everything(), converted(&dump, options).0.everything(), "seed {seed}");
        place.ferry_with("verify - out", dump.bytes()).ok();
    }
}

#[test]
fn a_killed_conversion_goes_on_from_its_checkpoint() {
    let (dump, place) = (random_dump(5, 30), Place::new());
    let mut child = place
        .command(FERRY)
        .args(["-c", "ferry.checkpointSeconds=0", "convert", "-", "out"])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    // The padding gets it past the preview that tells the format.
    child.stdin.as_mut().unwrap().write_all(&[dump.part(0, 20), vec![b'\n'; 1 << 20]].concat()).unwrap();
    place.ferry_with("convert - out", dump.bytes()).fails(1, "another conversion into this repository is running");
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(place.at("out").refs(), "");
    place.ferry_with("convert - out", dump.part(20, 30)).ok();
    let repo = place.at("out");
    assert_eq!(repo.everything(), converted(&dump, "").0.everything());
    assert_eq!((repo.list(".git/objects/pack", "").len(), repo.git("status --porcelain").text()), (2, String::new()));
    repo.assert_sound();
}

#[test]
fn a_run_that_stopped_while_moving_refs_or_files_is_finished() {
    let dump = Dump::of(&[START, "edit trunk/a 2; rm trunk/sub; cp trunk@1 branches/b"]);
    for lock in [".git/packed-refs.lock", ".git/index.lock"] {
        let place = Place::new();
        place.ferry_with("convert - out", dump.part(0, 1)).ok();
        place.at("out").write(lock, "");
        place.ferry_with("convert - out", dump.bytes()).fails(1, "lock");
        std::fs::remove_file(place.path.join("out").join(lock)).unwrap();
        place.ferry_with("convert - out", dump.bytes()).ok();
        assert_eq!(
            (place.at("out").everything(), place.at("out").git("status --porcelain").text()),
            (converted(&dump, "").0.everything(), String::new())
        );
    }
}

#[test]
fn a_changed_source_or_plan_is_refused_with_the_cause() {
    let dump = Dump::of(&[START, "edit trunk/a 2"]);
    let (repo, _) = converted(&dump, "");
    let (place, before, grown) = (
        repo.at(".."),
        repo.everything(),
        dump.clone().then("edit trunk/a 3").then_with("edit trunk/a 4", &[("svn:author", b"bob")]),
    );
    place.write("alice", "alice = Alice <alice@example.invalid>");
    for (source, options, cause) in [
        (grown.bytes().replace("revision 2", "revision X"), "", "r2 has another author, date or message"),
        (Dump::of(&[START, "edit trunk/a other", "edit trunk/a 3"]).bytes(), "", "r2 has other changes"),
        (grown.bytes().replace("8000-", "8001-"), "", "its UUID is"),
        (dump.part(0, 1), "", "it ends at r1, but went up to r2"),
        (grown.part(4, 4), "", "--incremental -r 3:HEAD"),
        (grown.bytes(), "--gitignore", "the plan has changed: 'gitignore'"),
        (grown.bytes(), "--authors alice", "would rewrite /trunk@1, which is already converted: the author is"),
        (grown.bytes(), "--no-layout", "would rewrite /trunk@1"),
        (b"reset refs/heads/x\n".to_vec(), "", "converted from a svn source"),
    ] {
        place.ferry_with(&format!("convert - out {options}"), source).fails(1, cause);
        assert_eq!(repo.everything(), before);
    }
    place.write("bob", "bob = Bob <bob@example.invalid>");
    place.ferry_with("convert - out --authors bob", grown.bytes()).ok();
    assert_eq!(repo.git("log -2 --format=%an").text(), "Bob\nalice");
}

#[test]
fn a_layout_that_shows_late_is_refused_until_the_plan_settles_it() {
    let (dump, place) = (Dump::of(&["mkdir dev; add dev/a 1", "mkdir releases; cp dev@1 releases/1"]), Place::new());
    place.ferry_with("convert - out", dump.part(0, 1)).ok();
    place.ferry_with("convert - out", dump.bytes()).fails(1, "another layout");
    place.ferry_with("convert - out --no-layout", dump.bytes()).ok();
    assert_eq!(place.at("out").files("main"), "dev/a releases/1/a");
}

#[test]
fn local_work_is_never_overwritten_and_is_no_obstacle_elsewhere() {
    let dump = Dump::of(&[START, "edit trunk/a 2; mkdir trunk/new; add trunk/new/f 1; cp trunk@1 branches/b"]);
    let started = || {
        let place = Place::new();
        place.ferry_with("convert - out", dump.part(0, 1)).ok();
        place.at("out")
    };
    type Case<'a> = (&'a dyn Fn(&Place), &'a str);
    let cases: [Case<'_>; 5] = [
        (&|repo| drop(repo.git("commit --allow-empty -m mine").ok()), "local commits are in the way: refs/heads/main"),
        (&|repo| drop(repo.git("branch b").ok()), "local commits are in the way: refs/heads/b"),
        (&|repo| repo.write("a", "mine"), "local changes to 'a'"),
        (&|repo| repo.write("new/f", "mine"), "local changes to 'new/f'"),
        (&|repo| std::os::unix::fs::symlink("..", repo.path.join("new")).unwrap(), "local changes to 'new/f'"),
    ];
    for (interfere, cause) in cases {
        let repo = started();
        interfere(&repo);
        let before = (repo.everything(), repo.git("status --porcelain").text());
        repo.ferry_with("convert - .", dump.bytes()).fails(1, cause);
        assert_eq!((repo.everything(), repo.git("status --porcelain").text()), before);
    }
    let repo = started();
    repo.git("branch mine").ok();
    repo.write("sub/b", "mine");
    repo.ferry_with("convert - .", dump.bytes()).ok();
    assert_eq!(
        (repo.git("status --porcelain").text(), repo.read("a"), repo.id("mine")),
        (" M sub/b".into(), b"2".to_vec(), repo.id("main^"))
    );

    let place = Place::new();
    place.init("theirs");
    place.ferry_with("convert - theirs", dump.bytes()).fails(1, "never overwritten");
    assert!(!place.has("theirs/.git/ferry"));
}

#[test]
fn files_outside_the_project_wait_until_it_copies_them() {
    let scripts = [
        "mkdir p; mkdir p/trunk; add p/trunk/a 1; mkdir q; add q/large a text over the threshold; add q/small 2",
        "cp q@1 p/trunk/q",
    ];
    let (dump, place) = (Dump::of(&scripts), Place::new());
    for (part, blobs) in [(dump.part(0, 1), 1), (dump.part(2, 2), 3)] {
        place.ferry_with("-c core.bigFileThreshold=9 convert - out --project p", part).ok();
        assert_eq!(
            place.at("out").git("cat-file --batch-check --batch-all-objects").text().matches("blob").count(),
            blobs
        );
    }
    assert_eq!(
        (place.read("out/q/large"), place.list("out/.git/ferry/objects/pack", "")),
        (b"a text over the threshold".to_vec(), vec![])
    );
}

#[test]
fn the_branch_that_is_checked_out_is_not_deleted() {
    let (dump, place) = (Dump::of(&[START, "cp trunk@1 branches/b", "rm branches/b"]), Place::new());
    place.ferry_with("convert - out", dump.part(0, 2)).ok();
    place.at("out").git("switch -q b").ok();
    place.ferry_with("convert - out", dump.bytes()).fails(1, "deleted refs/heads/b, but it is checked out");
    place.at("out").git("switch -q main").ok();
    place.ferry_with("convert - out", dump.bytes()).ok();
    place.at("out").git("symbolic-ref HEAD refs/heads/b").ok();
    place.ferry_with("verify - out", dump.bytes()).fails(1, "HEAD names refs/heads/b, which does not exist");
}
