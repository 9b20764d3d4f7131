use crate::support::random_stream::{Shape, WILD, random_stream};
use crate::support::{Place, WHO, commit, inline, seeds};

#[test]
fn a_bad_record_gets_one_message_with_its_line() {
    let good = commit("main", &inline("f", "two\nlines"));
    for (bad, line, message) in [
        (commit("b", "M 777 inline f\n"), 14, "corrupt mode"),
        (commit("b", "M 644 :9 f\n"), 14, "mark :9 not declared"),
        (commit("b", "from :9\n"), 14, "mark :9 not declared"),
        (commit("b", "from refs/heads/main\nmerge nowhere\n"), 15, "Invalid ref name or SHA1 expression: nowhere"),
        (commit("b", "R gone there\n"), 14, "Path gone not in branch"),
        (commit("b", &inline("a/../b", "")), 14, "invalid path"),
        (commit("b", &inline(&"d/".repeat(3000), "").replace("/\n", "\n")), 14, "nested more than 2048 deep"),
        (commit("bad..name", ""), 10, "not a valid ref name"),
        ("reset hooks/update\n".into(), 10, "Git's own files"),
        ("commit refs/heads/b\ncommitter T <t> 1 +9999\ndata 0\n".into(), 11, "Invalid raw date"),
        ("blob\ndata 99999999999999\nshort".into(), 10, "ends after 5 of 99999999999999 bytes"),
        ("blob\ndata 9\nshort".into(), 11, "ends after 5 of 9 bytes"),
        ("blob\ndata <<END\ntext\n".into(), 11, "ends before the delimiter"),
        ("reset refs/heads/b\nfrom refs/heads/ma".into(), 11, "ends in the middle of a line"),
        ("blob\r\n".into(), 10, "CRLF"),
        ("\x1b[2Jwipe\n".into(), 10, "Unsupported command: \\u{1b}[2Jwipe"),
    ] {
        let repo = Place::new().init("--bare repo");
        let failed = repo.ferry_with("fast-import", format!("{good}{bad}")).fails(128, message);
        let lines: Vec<&str> = failed.stderr.lines().collect();
        assert!(
            lines.len() == 2
                && lines[0].starts_with(&format!("fatal: line {line}: "))
                && lines[1].starts_with("hint: "),
            "{lines:?}"
        );
        assert_eq!((repo.refs(), repo.list("objects/pack", "")), (String::new(), vec![]));
    }
}

#[test]
fn a_failed_import_keeps_its_checkpoint_and_goes_on_from_its_marks() {
    let repo = Place::new().init("--bare repo");
    let marked = |mark: u32| format!("commit refs/heads/main\nmark :{mark}\ncommitter {WHO}\ndata 0\n\n");
    repo.ferry_with("fast-import --export-marks=marks", format!("{}checkpoint\n{}nonsense\n", marked(1), marked(2)))
        .fails(128, "nonsense");
    assert_eq!(repo.git("rev-list --count main").text(), "1");
    repo.ferry_with("fast-import --import-marks=marks", commit("main", "from :2\n")).ok();
    assert_eq!(repo.git("rev-list --count main").text(), "3");
    repo.assert_sound();
}

#[test]
fn a_stream_that_promises_done_fails_wherever_it_is_cut() {
    let stream = format!("feature done\n{}done\n", random_stream(2, Shape { commits: 8, has_extras: false, ..WILD }));
    let repo = Place::new().init("--bare repo");
    for end in (13..stream.len() - 1).step_by(stream.len() / 90) {
        repo.ferry_with("fast-import", &stream.as_bytes()[..end]).fails(128, "cut short");
    }
    assert_eq!(repo.refs(), "");
}

#[test]
fn damaged_streams_are_taken_or_refused_as_git_does() {
    let place = Place::new();
    let stream = random_stream(3, Shape { commits: 6, ..WILD }).replace("checkpoint\n\n", "");
    let lines: Vec<&str> = stream.split_inclusive('\n').collect();
    for seed in seeds(40) {
        let (mut rng, mut lines) = (fastrand::Rng::with_seed(seed), lines.clone());
        let (at, other) = (rng.usize(..lines.len()), rng.usize(..lines.len()));
        match seed % 3 {
            0 => drop(lines.remove(at)),
            1 => lines.insert(at, "\n"),
            _ => lines.insert(at, lines[other]),
        }
        let (ours, theirs) = (place.init(&format!("--bare ours{seed}")), place.init(&format!("--bare theirs{seed}")));
        let codes =
            (ours.ferry_with("fast-import", lines.concat()).code, theirs.git_with("fast-import", lines.concat()).code);
        assert_eq!((codes.0, ours.refs()), (codes.1, theirs.refs()), "seed {seed}");
    }
}

#[test]
fn a_stream_names_no_file_unless_that_is_allowed() {
    let repo = Place::new().init("--bare repo");
    for line in ["feature export-marks=out", "option git export-pack-edges=out", "feature rewrite-submodules-to=a:out"]
    {
        repo.ferry_with("fast-import", format!("{line}\n")).fails(128, "without --allow-unsafe-features");
    }
    repo.ferry_with("fast-import", "option git allow-unsafe-features\n").fails(128, "does not support option");
    assert!(!repo.has("out"));
}

#[test]
fn unknown_flags_are_refused_by_name() {
    let repo = Place::new().init("repo");
    repo.ferry("fast-import --no-such-flag").fails(129, "--no-such-flag");
    repo.ferry("fast-export --all --cherry-pick").fails(129, "--cherry-pick");
    repo.ferry("fsck --lost-found").fails(2, "--lost-found");
}

#[test]
fn paths_that_git_would_not_check_out_are_refused() {
    let repo = Place::new().init("repo");
    let with_file = |path: &str| commit("main", &inline(path, "x"));
    for stream in [
        with_file(".git/config"),
        with_file("a/.GIT/b"),
        with_file("git~1/b"),
        with_file(".gitmodules").replace("100644", "120000"),
        commit("main", &(inline("a", "x") + "R a .git")),
    ] {
        repo.ferry_with("fast-import", stream).fails(128, "invalid path");
    }
    repo.ferry_with("-c core.protectNTFS=false fast-import", with_file("git~1/.gitmodules")).ok();
    assert_eq!(repo.git("ls-tree -r --name-only main").text(), "git~1/.gitmodules");
}

#[test]
fn a_replace_ref_that_would_point_at_itself_is_dropped() {
    let repo = Place::new().imported("repo", commit("main", "") + &commit("other", &inline("a", "")));
    repo.git("replace main other").ok();
    let stream = format!("reset refs/replace/{0}\nfrom {0}\n", repo.id("main"));
    assert!(repo.ferry_with("fast-import", stream).ok().stderr.contains("would point to itself"));
    assert!(!repo.refs().contains("refs/replace"));
}

#[test]
fn paths_that_differ_in_case_stay_apart_with_a_warning_where_git_would_join_them() {
    let repo = Place::new().init("repo");
    let stream = commit("main", &["Dir/a", "Dir/b", "dir/a"].map(|path| inline(path, "")).concat());
    assert_eq!(repo.ferry_with("fast-import --quiet", &stream).ok().stderr, "");
    let warning = repo.ferry_with("-c core.ignoreCase=true fast-import --quiet", &stream).ok().stderr;
    assert!(warning.contains("'Dir/a' and 'dir/a' are kept apart"), "{warning}");
    assert_eq!(repo.git("ls-tree -r --name-only main").text(), "Dir/a\nDir/b\ndir/a");
}
