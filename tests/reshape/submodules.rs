//! `.gitmodules` follows the gitlinks.

use super::reshaped;
use crate::support::{Place, codes, commit, inline, places};

const GITMODULES: &str = "# ours\n[submodule \"kept\"]\n  path = lib/kept\n  url = ../hunter2\n\
                          [submodule \"other\"]\n\tpath = \"o t\"\n\turl = ../other\n";

fn gitlink(path: &str) -> String {
    format!("M 160000 {} {path}\n", "1".repeat(40))
}

fn source(place: &Place) -> Place {
    let first = inline("lib/code", "1") + &inline("top", "1");
    let second = inline(".gitmodules", GITMODULES) + &gitlink("lib/kept") + &gitlink("o t");
    place.imported("--bare source", commit("main", &first) + &commit("main", &second))
}

/// As `name=path` and `name=url`, read by Git.
fn entries(repo: &Place) -> String {
    let list = repo.git("config --blob main:.gitmodules --list").text();
    list.replace("submodule.", "").replace(".path", "").replace(".url", "").replace('\n', " ")
}

#[test]
fn entries_move_and_go_with_their_gitlinks() {
    let place = Place::new();
    source(&place);
    place.write("secrets", "hunter2==>url");
    for (number, (options, expected)) in [
        ("--invert-paths --path-glob o?t", "kept=lib/kept kept=../url"),
        ("--path lib", "kept=lib/kept kept=../url"),
        ("--subdirectory-filter lib", "kept=kept kept=../url"),
        ("--path-rename lib:src#", "kept=src#/kept kept=../url other=o t other=../other"),
        ("--to-subdirectory-filter x", "kept=x/lib/kept kept=../url other=x/o t other=../other"),
    ]
    .into_iter()
    .enumerate()
    {
        let (ours, report) = reshaped(&place, &number.to_string(), &format!("{options} --replace-text secrets"));
        assert_eq!(entries(&ours), expected, "{options}");
        ours.git("submodule status").ok();
        assert!(codes(&report).contains(&"gitmodules-rewritten") && !ours.has("x/.gitmodules"), "{options}");
        assert!(!ours.git("ls-tree -r main~").text().contains(".gitmodules"), "{options}");
    }
}

#[test]
fn a_file_that_fits_keeps_its_bytes_and_an_empty_one_goes() {
    let place = Place::new();
    let source = source(&place);
    let (ours, _) = reshaped(&place, "same.git", "--invert-paths --path top");
    assert_eq!(ours.id("main:.gitmodules"), source.id("main:.gitmodules"));
    let (ours, _) = reshaped(&place, "none.git", "--path top --path .gitmodules");
    assert_eq!(ours.git("log --format= --name-only main").text(), "top");
    let (ours, _) = reshaped(&place, "down.git", "--path top --path .gitmodules --to-subdirectory-filter x");
    assert_eq!(ours.git("log --format= --name-only main").text(), "x/top");

    let (ours, report) = reshaped(&place, "removed", "--invert-paths --path .gitmodules");
    assert_eq!((ours.has(".gitmodules"), places(&report, "submodule-without-entry")), (false, "lib/kept\no t".into()));
}

#[test]
fn a_file_that_comes_to_the_root_is_joined_with_the_entries_from_there() {
    let place = Place::new();
    let section = |name: &str, path: &str| format!("[submodule \"{name}\"]\n\tpath = {path}\n");
    let inner = inline("lib/.gitmodules", &(section("dep", "a") + &section("stale", "gone")));
    let files = inline(".gitmodules", &section("dep", "lib/b")) + &inner + &gitlink("lib/a") + &gitlink("lib/b");
    place.imported("--bare source", commit("main", &files));
    assert_eq!(entries(&reshaped(&place, "ours.git", "--subdirectory-filter lib").0), "dep=a dep_=b");
}
