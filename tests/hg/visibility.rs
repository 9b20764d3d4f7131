//! Phases and obsolescence.

use super::*;

const EVOLVE: &str =
    "shelve =\n[experimental]\nevolution = all\n[format]\nuse-internal-phase = yes\ninternal-phase = yes";

fn holds(git: &Place, text: &str) -> bool {
    let objects =
        |folder: &str| git.with("GIT_OBJECT_DIRECTORY", folder).git("cat-file --batch --batch-all-objects").stdout;
    ["objects", "ferry/objects"].into_iter().any(|folder| git.has(folder) && objects(folder).contains_str(text))
}

#[test]
#[ignore = "needs Mercurial"]
fn secret_changesets_are_in_no_object_until_they_are_asked_for() {
    let (source, place) = repository("");
    source.hg_all("put a=open; put a=classified; put b=also; phase --force --secret 1; bookmark -r 2 wip");
    source.hg("bundle --all --type gzip-v2;phases=yes ../all.hg");
    source.hg("bundle --all ../plain.hg");
    assert!(codes(&converted(&place, "plain.hg", "plain.git", "").1).contains(&"hg-bundle-without-phases"));
    for name in ["source", "all.hg"] {
        let (git, report) = converted(&place, name, &format!("{name}.git"), "");
        assert_eq!((places(&report, "hg-secret").lines().count(), git.map().len()), (2, 1));
        assert!(holds(&git, "open") && !holds(&git, "classified") && !git.refs().contains("wip"));
        assert_equal(&converted(&place, name, &format!("{name}.git"), "--include-secret").0, &source);
    }
}

#[test]
#[ignore = "needs Mercurial"]
fn hidden_changesets_are_those_that_mercurial_hides() {
    for version in 0..2 {
        let (source, place) = repository(&format!("{EVOLVE}\nobsstore-version = {version}"));
        source.hg_all("put a=0; put a=pruned; put --parent 0 a=2; put a=3; put --parent 0 a=4; put --parent 0 a=5; put --parent 0 a=6");
        source.hg_all("bookmark -r 4 pinned; update -q 5; bundle --all ../unmarked.hg");
        for revision in ["1", "2", "4", "5", "6"] {
            source.hg(&format!("debugobsolete {}", source.node(revision)));
        }
        source.write("a", "shelved");
        source.hg_all("phase --hidden --public 6; shelve");
        let (git, report) = converted(&place, "source", "out.git", "");
        assert_equal(&git, &source);
        assert_eq!(["hg-hidden", "hg-obsolete"].map(|code| places(&report, code).lines().count()), [2, 3]);
        assert!(!holds(&git, "pruned") && !holds(&git, "shelved"));
    }
}

#[test]
#[ignore = "needs Mercurial"]
fn a_changeset_that_is_amended_after_its_conversion_stays_reachable() {
    let (source, place) = repository(&format!("strip =\n{EVOLVE}"));
    source.hg_all("put a=0; put a=1; update -q");
    let (git, _) = converted(&place, "source", "out", "");
    source.write("a", "amended");
    source.hg("commit --amend -m amended");
    let (_, report) = converted(&place, "source", "out", "");
    assert_eq!(
        (git.read("a"), named(&git, "deleted")),
        (b"amended".into(), vec![format!("{0} {0}", source.node("1"))])
    );
    assert!(codes(&report).contains(&"hg-withdrawn"));
    source.hg("strip -r tip");
    place.ferry("convert source out").fails(1, "it is no longer there");
}

#[test]
#[ignore = "needs Mercurial"]
fn checkpoints_change_no_id() {
    let (source, place) = repository("");
    source.hg("grow 4 12");
    place.ferry("-c ferry.checkpointSeconds=0 convert source often.git").ok();
    assert_eq!(place.at("often.git").everything(), converted(&place, "source", "once.git", "").0.everything());
    place.at("often.git").assert_sound();
    // What has been read is not read again.
    place.run("rm", &["-r", "source/.hg/store/data"], b"").ok();
    assert_eq!(place.ferry("convert source often.git --json").json()["new_commits"], 0);
}
