use bstr::ByteSlice;

use crate::support::odd_history::odd_history;
use crate::support::{Place, commit, inline};

fn files(repo: &Place, revision: &str) -> String {
    repo.git(&format!("--no-replace-objects ls-tree -r --format=%(objectmode):%(objectname):%(path) {revision}")).text()
}

#[test]
fn every_id_comes_back() {
    for format in ["sha1", "sha256"] {
        let place = Place::new();
        let source = odd_history(&place, &format!("--object-format={format} source"));
        for (number, options) in ["", "-C -C", "--full-tree", "--mark-tags --show-original-ids"].into_iter().enumerate()
        {
            let copy = place.init(&format!("--object-format={format} copy{number}"));
            let exported = source.ferry(&format!("fast-export --exact --all {options}")).ok();
            let imported = copy.ferry_with("fast-import --quiet", &exported.stdout).ok();
            assert_eq!((copy.refs(), exported.stderr + &imported.stderr), (source.refs(), String::new()), "{options}");
            copy.git("--no-replace-objects rev-list --all --objects").ok();
        }
    }
}

#[test]
fn stock_git_imports_an_exact_stream_with_the_same_files() {
    let place = Place::new();
    let source = odd_history(&place, "source");
    let copy = place.imported("copy", source.ferry("fast-export --exact --all").bytes());
    for back in 0..8 {
        let sorted = |repo: &Place| {
            files(repo, &format!("main~{back}")).lines().map(String::from).collect::<std::collections::BTreeSet<_>>()
        };
        assert_eq!(sorted(&copy), sorted(&source));
    }
}

#[test]
fn a_range_continues_an_exact_copy() {
    let place = Place::new();
    let (source, copy) = (odd_history(&place, "source"), place.init("copy"));
    for range in ["signed", "signed..main"] {
        copy.ferry_with("fast-import", source.ferry(&format!("fast-export --exact {range}")).bytes()).ok();
    }
    assert_eq!(copy.id("main"), source.id("main"));
}

#[test]
fn an_edit_wins_and_costs_only_what_it_makes_stale() {
    let place = Place::new();
    let stream = odd_history(&place, "source").ferry("fast-export --exact main signed").bytes();
    for (number, (from, to)) in
        [("data 7\nsigned\n", "data 7\nedited\n"), ("\nauthor Tester", "\nauthor Editor"), ("\none\n", "\nuno\n")]
            .into_iter()
            .enumerate()
    {
        let copy = place.init(&format!("copy{number}"));
        let warnings = copy.ferry_with("fast-import --quiet", stream.replacen(from, to, 1)).ok().stderr;
        assert!(
            warnings.contains("line 9: commit ")
                && warnings.matches("loses its signature").count() == 2
                && warnings.contains("loses its mergetag"),
            "{warnings}"
        );
        let all = copy.git("cat-file --batch --batch-all-objects").bytes();
        assert!(
            all.contains_str(to.rsplit("data 7").next().unwrap())
                && all.contains_str("change-id zzzzkkkk")
                && !all.contains_str("PGP")
        );
        copy.git("rev-list --all --objects").ok();
    }
}

#[test]
fn an_edit_late_in_the_stream_leaves_earlier_ids_alone() {
    let place = Place::new();
    let (source, copy) = (odd_history(&place, "source"), place.init("copy"));
    let stream = source.ferry("fast-export --exact main").bytes().replace("data 6\nmerge\n", "data 6\nMERGE\n");
    assert_eq!(copy.ferry_with("fast-import --quiet", stream).ok().stderr, "");
    assert_eq!(copy.id("main^"), source.id("main^"));
    assert!(copy.git("cat-file commit main").text().contains("mergetag "));
}

#[test]
fn a_comment_cannot_bring_files_that_the_stream_does_not_show() {
    let place = Place::new();
    let stream = odd_history(&place, "source").ferry("fast-export --exact main").bytes();
    let copy = place.imported("copy", commit("other", &inline("known", "two\n")));
    copy.ferry_with("fast-import", stream.replacen("M 100644 :3 z\n", "", 1)).ok();
    assert_eq!(copy.git("ls-tree -r --name-only main~6").text(), "dir/f");
}

#[test]
fn what_no_stream_can_hold_is_refused() {
    let repo = Place::new().init("repo");
    let blob = repo.object("blob", "x");
    for (entries, fault) in [
        ([("100644", "f", &blob[..]), ("100755", "f", &blob)], "one name twice"),
        ([("100644", "..", &blob), ("100644", "f", &blob)], "is . or .."),
    ] {
        repo.commit_tree(&repo.tree(&entries));
        repo.ferry("fast-export --exact main").fails(128, fault);
    }
    repo.ferry("fast-export --exact main -- f").fails(129, "changes every id");
    repo.ferry_with("fast-import", "#ferry exact 2 sha1\n").fails(128, "newer git-ferry");
}

#[test]
fn a_comment_never_overrules_a_command_on_a_ref() {
    let repo = Place::new().init("repo");
    let blob = repo.object("blob", "x");
    let comments = format!("#ferry symref refs/heads/main refs/heads/nowhere\n#ferry ref refs/heads/blob {blob}\n");
    let warnings = repo
        .ferry_with("fast-import --quiet", format!("#ferry exact 1 sha1\n{}{comments}", commit("main", "")))
        .ok()
        .stderr;
    assert_eq!(
        (warnings.matches("is not set as it was").count(), repo.refs()),
        (2, format!("refs/heads/main:{}:", repo.id("main")))
    );
}

#[test]
fn a_tag_outside_refs_tags_moves_forward_exactly() {
    let place = Place::new();
    let (source, copy) = (place.imported("source", commit("main", "") + &commit("main", "")), place.init("copy"));
    for (target, code, expected) in [("main^", 0, "t0"), ("main", 0, "t1"), ("main^", 1, "t1")] {
        let name = format!("t{}", source.git("tag").text().lines().count());
        source.git(&format!("tag -am note {name} {target}")).ok();
        source.git(&format!("update-ref refs/releases/x {name}")).ok();
        assert_eq!(
            copy.ferry_with("fast-import", source.ferry("fast-export --exact refs/releases/x").bytes()).code,
            code
        );
        assert_eq!(copy.id("refs/releases/x"), source.id(expected));
    }
}
