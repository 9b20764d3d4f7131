use bstr::ByteSlice;

use crate::support::odd_history::odd_history;
use crate::support::random_stream::{PLAIN, Shape, random_stream};
use crate::support::{Place, assert_same, commit, inline, seeds};

#[track_caller]
fn same_as_git(repo: &Place, arguments: &str, what: &str) {
    let arguments = format!("fast-export {arguments}");
    let (ours, theirs) = (repo.ferry(&arguments), repo.git(&arguments));
    assert_eq!(ours.code, theirs.code, "{what}: {arguments}: {}{}", ours.stderr, theirs.stderr);
    if ours.code == 0 {
        // Ours clears a tree where a parent outside the range would leave Git's with stray files.
        let comparable = |stream: &[u8]| {
            if arguments.contains("--full-tree") { stream.to_vec() } else { stream.replace("deleteall\n", "") }
        };
        assert_same(&comparable(&ours.stdout), &theirs.stdout, &format!("{what}: {arguments}"));
    }
}

fn on_random_histories(cases: &[&str]) {
    for seed in seeds(4) {
        let repo = Place::new()
            .imported(if seed % 4 == 3 { "--object-format=sha256 repo" } else { "repo" }, random_stream(seed, PLAIN));
        // Git takes only paths that exist.
        ["a/b/x", "src/x", "x"].iter().for_each(|path| repo.write(path, ""));
        cases.iter().for_each(|arguments| same_as_git(&repo, arguments, &format!("seed {seed}")));
    }
}

#[test]
fn options_give_gits_bytes() {
    on_random_histories(&[
        "--all",
        "--all --no-data --show-original-ids --mark-tags --use-done-feature --progress 7",
        "--all --full-tree",
        "--all --anonymize --anonymize-map=src --anonymize-map=side:chosen",
        "--all --anonymize --no-data",
        "--branches --refspec refs/heads/topic/*:refs/moved/* --refspec=:refs/heads/gone",
        "--all --no-data --data --full-tree --no-full-tree",
    ]);
}

#[test]
fn renames_and_copies_give_gits_bytes() {
    on_random_histories(&[
        "--all -M",
        "--all -M90%",
        "--all -M3",
        "--all -C",
        "--all -C -C",
        "--all -C --find-copies-harder -l2",
    ]);
}

#[test]
fn ranges_give_gits_bytes() {
    on_random_histories(&[
        "HEAD",
        "side main",
        "--tags",
        "main~2",
        "side..main",
        "main...side",
        "--reference-excluded-parents --branches --not topic/one",
        "--all ^main --tag-of-filtered-object=drop",
        "--all ^main~1 --tag-of-filtered-object=rewrite",
        "--exclude=topic/t* --branches --glob=tags/light*",
        "main^! side^-",
        "--branches --first-parent",
        "--branches --date-order",
        "--branches --author-date-order",
        "--branches -n 9 --skip=2",
        "--branches --no-merges",
        "--branches --since=1600000700 --until=1600001500",
    ]);
}

#[test]
fn path_limits_give_gits_bytes() {
    on_random_histories(&[
        "--branches -- src",
        "--all --tag-of-filtered-object=rewrite -- a/b x",
        "--branches -- *.c",
        "--branches -- :(glob)*/*.c :(icase)SRC/D* :(top)a/",
        "--branches -- . :(exclude)a",
        "--branches --full-history -- a",
        "--branches --first-parent -- a",
        "--branches --not topic/one -- a",
        "--branches -M -- src a",
    ]);
}

#[test]
fn marks_continue_an_export_as_in_git() {
    let repo = Place::new().imported("repo", random_stream(7, PLAIN));
    repo.ferry("fast-export --export-marks=ours side").ok();
    repo.git("fast-export --export-marks=theirs side").ok();
    let sorted = |file: &str| repo.read(file).lines().map(<[u8]>::to_vec).collect::<std::collections::BTreeSet<_>>();
    assert_eq!(sorted("ours"), sorted("theirs"));
    same_as_git(&repo, "--import-marks=ours --all", "continued");
}

#[test]
fn odd_tags_and_replacements_give_gits_bytes() {
    let repo = odd_history(&Place::new(), "repo");
    for arguments in [
        "signed",
        "--signed-tags=strip signed blob renamed",
        "--signed-tags=verbatim --mark-tags --fake-missing-tagger on-signed renamed tree bare-blob",
        "--signed-tags=verbatim on-signed",
        "origin/main~1 --reencode=yes",
    ] {
        same_as_git(&repo, arguments, "odd history");
    }
    same_as_git(&repo.with("GIT_NO_REPLACE_OBJECTS", "1"), "--mark-tags --reencode=no nested", "no replacements");
    assert!(
        repo.ferry("fast-export --signed-tags=strip signed").ok().stderr.contains("will change; --exact keeps them")
    );
}

#[test]
fn a_shallow_clone_gives_gits_bytes_but_is_not_exact() {
    let place = Place::new();
    let full = place.imported("full", random_stream(1, PLAIN));
    place.git(&format!("clone -q --depth=2 file://{} shallow", full.path.display())).ok();
    same_as_git(&place.at("shallow"), "main", "shallow");
    place.at("shallow").ferry("fast-export --exact main").fails(128, "--unshallow");
}

#[test]
fn files_that_become_folders_survive_where_git_loses_them() {
    for seed in seeds(5) {
        let place = Place::new();
        let source = place.imported("source", random_stream(seed, Shape { files_become_folders: true, ..PLAIN }));
        for options in ["--no-renames", "-M", "-CC"] {
            let stream = source.ferry(&format!("fast-export --all {}", options.replace("-CC", "-C -C"))).bytes();
            assert_eq!(
                place.imported(&format!("copy{options}"), stream).refs(),
                source.refs(),
                "seed {seed} {options}"
            );
        }
    }
}

#[test]
fn a_merge_without_its_first_parent_keeps_its_own_files() {
    let place = Place::new();
    let stream = commit("base", &inline("f", "1"))
        + &commit("side", &format!("from refs/heads/base\n{}", inline("dropped", "2")))
        + &commit("main", "from refs/heads/base\nmerge refs/heads/side\n");
    let source = place.imported("source", stream);
    assert_eq!(
        place.imported("copy", source.ferry("fast-export base..main").bytes()).id("main^{tree}"),
        source.id("main^{tree}")
    );
}

#[test]
fn a_closed_pipe_is_quiet() {
    let repo = Place::new().imported("repo", random_stream(1, PLAIN));
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = repo
        .command(crate::support::FERRY)
        .args(["fast-export", "--all", "--export-marks=marks"])
        .stdout(writer)
        .output()
        .unwrap();
    assert_eq!((output.status.code(), &output.stderr[..], repo.has("marks")), (Some(141), &b""[..], false));
}
