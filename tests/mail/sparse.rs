//! `apply` and `am` with a sparse index, on files outside the checkout.

use super::*;

/// Only `inside` is checked out. `../mail` changes `outside/deep/file` and adds `outside/new`.
fn sparse_repository(place: &Place) -> Place {
    let repo = place.init("repo");
    commit_files(&repo, "start", &[("inside/file", "1\n"), ("outside/deep/file", "1\n"), ("outside/other", "1\n")]);
    commit_files(&repo, "change", &[("outside/deep/file", "2\n"), ("outside/new", "new\n")]);
    place.write("mail", repo.git("format-patch -1 --stdout").bytes());
    for command in ["tag changed", "reset -q --hard HEAD~", "sparse-checkout set --sparse-index inside"] {
        repo.git(command).ok();
    }
    assert_eq!(repo.git("ls-files --sparse").text(), "inside/file\noutside/");
    repo
}

#[test]
fn apply_sees_the_files_of_a_sparse_folder() {
    let place = Place::new();
    let repo = sparse_repository(&place);
    let creation = "diff --git a/outside/other b/outside/other\nnew file mode 100644\n";
    repo.ferry_with("apply --cached", creation).fails(1, "already exists in index");
    repo.ferry("apply --cached ../mail").ok();
    assert_eq!(repo.git("write-tree").text(), repo.id("changed^{tree}"));
    assert!(!repo.has("outside"));
    assert_eq!(repo.git("ls-files -t outside/other").text(), "S outside/other");
}

#[test]
fn am_commits_outside_the_checkout() {
    let place = Place::new();
    let repo = sparse_repository(&place);
    repo.ferry("am ../mail").ok();
    assert_eq!(repo.id("HEAD^{tree}"), repo.id("changed^{tree}"));
    assert_eq!(repo.git("status --porcelain").text(), "");
    assert!(!repo.has("outside/other"));
}

#[test]
fn a_conflict_outside_the_checkout_is_written() {
    let place = Place::new();
    let repo = sparse_repository(&place);
    repo.ferry_with("apply --cached", "--- a/outside/deep/file\n+++ b/outside/deep/file\n@@ -1 +1 @@\n-1\n+3\n").ok();
    repo.git("commit -qm ours").ok();
    repo.ferry("am -3 ../mail").fails(128, "Failed to merge");
    assert!(repo.read("outside/deep/file").starts_with(b"<<<<<<< HEAD\n3\n"));
    repo.ferry("am --abort").ok();
    assert_eq!(repo.git("status --porcelain").text(), "");
}
