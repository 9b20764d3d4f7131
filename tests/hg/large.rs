//! The largefiles and lfs extensions.

use super::*;

/// Moves the content out of every place where it would be looked for.
fn hide(place: &Place, folder: &str) {
    place.run("mv", &[folder, "held"], b"").ok();
    place.run("rm", &["-rf", ".cache"], b"").ok();
}

#[test]
#[ignore = "needs Mercurial"]
fn largefiles_have_their_real_content_at_their_real_paths() {
    let (source, place) = repository("largefiles =");
    source.write("dir/big", "first");
    source.write("dir/small", "plain");
    source.hg_all("add --large dir/big; commit -A -m one");
    source.write("dir/big", "second");
    source.hg_all(
        "commit -m two; forget dir/big; commit -m three; add --normal dir/big; commit -m four; bundle --all ../all.hg",
    );
    let (git, _) = converted(&place, "source", "out.git", "");
    assert_eq!(
        ["main~3", "main~2", "main"].map(|it| git.show(&format!("{it}:dir/big"))),
        ["first", "second", "second"]
    );
    assert_eq!([git.files("main~2"), git.files("main~")], ["dir/big dir/small", "dir/small"]);

    hide(&place, "source/.hg/largefiles");
    let said = place.ferry("convert source missing.git").fails(1, "--keep-pointers").stderr;
    assert_eq!(said.matches(".hglf/dir/big").count(), 2);
    assert_eq!(converted(&place, "all.hg", "given.git", "--large-files held").0.everything(), git.everything());
    let (kept, report) = converted(&place, "source", "kept.git", "--keep-pointers");
    assert_eq!(
        (&kept.files("main~2")[..], places(&report, "hg-missing-content").lines().count()),
        (".hglf/dir/big dir/small", 2)
    );
    place.write(&place.list("held", "").into_iter().find(|it| it.len() == 45).unwrap(), "damaged");
    place.ferry("convert source damaged.git --large-files held").fails(1, "does not have the hash");
}

#[test]
#[ignore = "needs Mercurial"]
fn lfs_files_have_their_real_content_or_become_gits_pointers() {
    let (source, place) = repository("lfs =\n[lfs]\ntrack = size('>9')");
    source.write("big", "large enough for lfs\n");
    source.write("marked", "\x01\nstarts as metadata would\n");
    source.hg_all("commit -A -m one; copy big copied; commit -m two; put big=small");
    let (git, _) = converted(&place, "source", "out.git", "");
    place.ferry("-c core.bigFileThreshold=22 convert source streamed.git").ok();
    assert_eq!(place.at("streamed.git").everything(), git.everything());
    assert_equal(&git, &source);
    hide(&place, "source/.hg/store/lfs/objects");
    place.ferry("convert source missing.git").fails(1, "copied");
    let pointer = converted(&place, "source", "kept.git", "--keep-pointers").0.show("main:copied");
    assert_eq!(Vec::from_iter(pointer.lines().map(|line| line.split(' ').next().unwrap())), ["version", "oid", "size"]);
}
