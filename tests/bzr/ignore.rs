//! `--gitignore`, against what Breezy and Git each ignore.

use std::collections::BTreeSet;

use super::assert_verified;
use crate::support::{Place, places};

const BZRIGNORE: &str = r"# built
!!keep.old.o
!keep*.o
*.o
./top
build/
doc/*.html
**/gen/**/x?
win\path
lib/**
[!a-c]9
n[[:digit:]]
{a,b}
trailing 
RE:.*\.py[co]
RE:(?:.*/)?#[^/]*
RE:^log(?:s|file)?/.+\.txt$
RE:ma.e
!RE:logs/good.*
RE:v\d+
";

const FILES: &str = "a.o d/a.o keep.o keep.old.o top d/top build d/build doc/a.html doc/e/a.html d/doc/a.html \
    gen/x1 d/gen/e/f/x2 gen/x12 win/path lib/a a9 d9 n1 nx {a,b} a trailing a.pyc d/e/a.pyo a.py #x d/#y x# \
    log/a.txt logs/e/a.txt logs/good.txt d/log/a.txt make ma/e own";

#[test]
#[ignore = "needs Breezy"]
fn git_ignores_what_breezy_does() {
    let place = Place::new();
    let branch = place.at("b");
    branch.write(".bzrignore", BZRIGNORE);
    branch.brz("init; add .bzrignore; commit -m one");
    branch.write(".gitignore", "mine");
    branch.brz("add .gitignore; commit -m two; remove .bzrignore; commit -m three; revert -r 2; commit -m four");
    assert_eq!(places(&place.ferry("convert b plain.git --json").json(), "bzr-ignore"), "at the top");
    let report = place.ferry("convert b out --gitignore --json").json();
    assert!(places(&report, "bzr-ignore-pattern").ends_with(r": RE:v\d+"));
    assert_verified(&place, "b", "out");
    let git = place.at("out");
    assert!(git.git("show main:.gitignore").text().starts_with("mine\n# Translated"));
    assert_eq!(git.git("show main~:.gitignore").text(), "mine");

    let files: Vec<&str> = FILES.split(' ').chain(["trailing "]).collect();
    for file in &files {
        branch.write(file, "");
    }
    // Breezy looks only into folders that are versioned, and has patterns of its own unless the user has a list.
    place.write(".config/breezy/ignore", "");
    branch.brz("add --no-recurse d d/e d/doc d/gen d/gen/e d/gen/e/f d/log doc doc/e gen win lib log logs logs/e ma");
    let by_breezy = branch.with_breezy("brz", "ls --recursive --ignored").bytes();
    let by_git = git.git_with("check-ignore --stdin", files.join("\n")).bytes();
    let lines = |text: Vec<u8>| BTreeSet::from_iter(String::from_utf8(text).unwrap().lines().map(String::from));
    let by_breezy = lines(by_breezy);
    assert_eq!(by_breezy.len(), 23, "{by_breezy:?}");
    assert_eq!(lines(by_git), by_breezy);
}
