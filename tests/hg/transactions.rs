//! A repository with a transaction that is open, or was abandoned.

use super::*;

#[test]
#[ignore = "needs Mercurial"]
fn an_open_transaction_changes_nothing() {
    let (source, place) = repository("[experimental]\nevolution = all");
    source.hg_all("put a=0; put a=1; update -q; bookmark mark");
    let (git, _) = converted(&place, "source", "out.git", "");

    // The second time, the file is large enough to have its revlog split.
    let mut random = fastrand::Rng::with_seed(1);
    for size in [9, 400_000] {
        let before = git.everything();
        let commands =
            format!("cd ..; {FERRY} convert source out.git --json >report.json && {FERRY} verify source out.git");
        source.write("a", Vec::from_iter((0..size).map(|_| random.u8(..))));
        let hook = format!("hooks.pretxnclose={commands}");
        source.run("hg", &["commit", "--amend", "-m", "amended", "--config", &hook], b"").ok();
        assert!(codes(&serde_json::from_slice(&place.read("report.json")).unwrap()).contains(&"hg-transaction"));
        assert_eq!(git.everything(), before);

        converted(&place, "source", "out.git", "");
        assert_eq!(git.id("mark"), git.commit_of(&source.node("tip")));
    }
}

#[test]
#[ignore = "needs Mercurial"]
fn an_abandoned_transaction_is_undone_as_recover_would() {
    let (source, place) = repository("");
    source.hg_all("put a=0; put a=1; update -q; bookmark mark");
    let expected = converted(&place, "source", "before.git", "").0.everything();
    source.write("a", "2");
    source.hg("commit -m last");

    // As if Mercurial had died just before it deleted the journal. The undo files are the journal under a new name.
    source.write(".hg/store/journal", source.read(".hg/store/undo"));
    let backups =
        source.list(".hg", "").into_iter().filter(|path| path.contains("undo.") && path.contains("bookmarks"));
    backups.for_each(|path| source.write(&path.replace("undo", "journal"), source.read(&path)));
    assert_eq!(converted(&place, "source", "whole.git", "").0.everything(), expected);

    for name in ["00changelog.i", "00manifest.i", "data/a.i"] {
        let path = format!(".hg/store/{name}");
        let bytes = source.read(&path);
        source.write(&path, &bytes[..bytes.len() - 3]);
    }
    assert_eq!(converted(&place, "source", "cut.git", "").0.everything(), expected);
}

#[test]
#[ignore = "needs Mercurial"]
fn a_bookmark_that_moves_to_a_changeset_without_a_commit_keeps_its_ref() {
    for bookmark in ["mark", "@"] {
        let (source, place) = repository("");
        source.hg_all(&format!("put a=one; put a=two; bookmark -r 0 {bookmark}"));
        let (git, _) = converted(&place, "source", "out.git", "");
        let before = git.refs();

        source.write(".hg/bookmarks", format!("{} {bookmark}\n", "1".repeat(40)));
        place.ferry("convert source out.git").fails(1, "which is not in the changelog");
        source.hg_all(&format!("put a=three; phase --force --secret -r 2; bookmark -r 2 {bookmark}"));
        place.ferry("convert source out.git").fails(1, "which is secret");
        assert_eq!(git.refs(), before);

        source.hg("phase --draft -r 2");
        assert!(!codes(&converted(&place, "source", "out.git", "").1).contains(&"moved-ref"));
    }
}

#[test]
#[ignore = "needs Mercurial"]
fn the_way_to_give_up_such_a_ref_works_under_reshaping_too() {
    let (source, place) = repository("");
    source.hg_all("put a=one; bookmark -r 0 mark");
    let options = "--to-subdirectory-filter sub";
    converted(&place, "source", "out.git", options);
    source.write(".hg/bookmarks", format!("{} mark\n", "1".repeat(40)));
    let refusal = place.ferry(&format!("convert source out.git {options}")).fails(1, "would be deleted").stderr;
    place.git(refusal.split('`').find_map(|quoted| quoted.strip_prefix("git ")).unwrap()).ok();
    assert!(!converted(&place, "source", "out.git", options).0.refs().contains("mark"));
}
