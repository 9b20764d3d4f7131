use super::START;
use crate::support::dump::Dump;
use crate::support::subversion::converted;
use crate::support::{Place, codes, places};

#[track_caller]
fn expect(scripts: &[&str], options: &str, graph: &str) -> Place {
    let (repo, _) = converted(&Dump::of(scripts), options);
    assert_eq!(repo.graph(), graph);
    repo
}

#[test]
fn branches_start_from_what_they_copy() {
    let repo = expect(
        &[
            START,
            "edit trunk/a 2",
            "edit trunk/sub/b 3",
            "cp trunk@2 branches/old; cp trunk/sub@3 branches/part",
            "cp trunk@1 branches/mixed; replace trunk/sub@3 branches/mixed/sub",
        ],
        "",
        "/trunk@1 /trunk@2</trunk@1 /trunk@3</trunk@2 /branches/old@4</trunk@2 /branches/part@4</trunk@3 /branches/mixed@5</trunk@3 \
         | main:/trunk@3 mixed:/branches/mixed@5 old:/branches/old@4 part:/branches/part@4",
    );
    assert_eq!([repo.files("part"), repo.git("show mixed:a mixed:sub/b").text()], ["b", "13"]);
}

#[test]
fn deleted_and_replaced_lines_stay_reachable_and_moved_ones_go_on() {
    let repo = expect(
        &[
            START,
            "cp trunk@1 branches/b; rm branches/b/sub",
            "rm branches/b",
            "cp trunk@3 branches/b; add branches/b/c 1; rm branches/b/a",
            "cp branches/b@4 branches/c; rm branches/b",
            "edit trunk/a 2",
            "replace branches/c@6 trunk",
        ],
        "",
        "/trunk@1 /branches/b@2</trunk@1 /branches/b@4</trunk@1 /branches/c@5</branches/b@4 /trunk@6</trunk@1 /trunk@7</branches/c@5 \
         | deleted/branches/b@3:/branches/b@2 deleted/trunk@7:/trunk@6 c:/branches/c@5 main:/trunk@7",
    );
    assert_eq!(repo.files("main"), "c sub/b");
}

#[test]
fn a_clean_tag_is_on_its_source_and_a_changed_one_has_a_commit() {
    let scripts = [
        START,
        "edit trunk/a 2",
        "cp trunk@1 tags/clean; cp trunk@2 tags/changed; edit tags/changed/a 3; cp trunk@2 tags/later",
        "edit tags/later/a 4",
        "cp trunk@1 tags/mixed; rm tags/mixed/a; cpfile trunk/a@2 tags/mixed/a; cp tags/clean@4 tags/again",
    ];
    let (repo, report) = converted(&Dump::of(&scripts), "");
    assert_eq!(
        repo.graph(),
        "/trunk@1 /trunk@2</trunk@1 /tags/changed@3</trunk@2 /tags/clean@3=/trunk@1 /tags/later@3=/trunk@2 /tags/later@4</trunk@2 /tags/again@5=/trunk@1 /tags/mixed@5=/trunk@2 \
         | main:/trunk@2 tags/again:*/trunk@1 tags/changed:*/tags/changed@3 tags/clean:*/trunk@1 tags/later:*/tags/later@4 tags/mixed:*/trunk@2"
    );
    assert_eq!(places(&report, "changed-tag"), "/tags/changed@3\n/tags/later@4");
    assert!(
        repo.git("cat-file tag clean")
            .text()
            .ends_with("tag clean\ntagger alice <alice@localhost> 1577836980 +0000\n\nrevision 3")
    );
}

#[test]
fn every_branch_of_a_revision_gets_a_commit_and_no_message_is_lost() {
    let repo = expect(
        &[
            "mkdir branches",
            "mkdir trunk; add trunk/a 1",
            "cp trunk@2 branches/b",
            "edit trunk/a 2; edit branches/b/a 3; add README 1",
            "set trunk/a note x",
            "",
            "rm branches/b",
        ],
        "",
        "/trunk@2 /branches/b@3</trunk@2 /trunk@4</trunk@2 /branches/b@4</branches/b@3 /@4 /trunk@5</trunk@4 | deleted/branches/b@7:/branches/b@4 main:/trunk@5 outside:/@4",
    );
    assert_eq!(
        repo.git("for-each-ref --format=%(subject) refs/ferry/messages").text(),
        "revision 1\nrevision 6\nrevision 7"
    );
    assert_eq!(repo.files("outside"), "README");
}

#[test]
fn without_a_layout_everything_is_one_line() {
    let scripts = [
        "mkdir src; mkdir tags; mkdir tags/html",
        "add src/a 1; add tags/html/b 1; add README 1",
        "cp src@2 src2",
        "",
        "cp src2@4 lib; rm src2",
    ];
    let repo = expect(&scripts, "", "/@1 /@2</@1 /@3</@2 /@4</@3 /@5</@4 | main:/@5");
    assert_eq!(repo.files("main"), "README lib/a src/a tags/html/b");
    assert_eq!(expect(&[START], "--no-layout", "/@1 | main:/@1").files("main"), "trunk/a trunk/sub/b");
}

#[test]
fn history_follows_a_project_that_gains_a_layout() {
    let moves = "cpfile a@2 trunk/a; rm a";
    expect(
        &["add a 1", "edit a 2", &format!("mkdir trunk; mkdir tags; {moves}")],
        "",
        "/@1 /@2</@1 /trunk@3</@2 | main:/trunk@3",
    );
    expect(
        &["add a 1", "edit a 2", "mkdir trunk", moves],
        "",
        "/@1 /@2</@1 /trunk@3 /trunk@4</@2 | deleted/trunk@4:/trunk@3 main:/trunk@4",
    );
    let inside = [
        "mkdir p; add p/a 1",
        "edit p/a 2",
        "mkdir p/trunk; mkdir p/tags",
        "cpfile p/a@3 p/trunk/a; rm p/a",
        "cp p/trunk@4 p/tags/v1",
    ];
    let repo = expect(
        &inside,
        "",
        "/p@1 /p@2</p@1 /p@3</p@2 /p/trunk@4</p@3 /p/tags/v1@5=/p/trunk@4 | main:/p/trunk@4 tags/v1:*/p/trunk@4",
    );
    assert_eq!(repo.files("main~3"), "a");
}

#[test]
fn history_follows_a_project_that_moves() {
    expect(
        &["mkdir one; add one/a 1", "cp one@1 two; rm one", "cp two@2 trunk; rm two"],
        "",
        "/one@1 /two@2</one@1 /trunk@3</two@2 | main:/trunk@3",
    );
    expect(
        &[
            "mkdir old; mkdir old/trunk; mkdir old/branches; mkdir old/tags; add old/trunk/a 1",
            "cp old/trunk@1 old/branches/b; cp old/trunk@1 old/tags/t",
            "cp old@2 new; rm old",
        ],
        "--project new",
        "/old/trunk@1 /old/branches/b@2</old/trunk@1 /old/tags/t@2=/old/trunk@1 /new/branches/b@3</old/branches/b@2 /new/tags/t@3=/old/trunk@1 /new/trunk@3</old/trunk@1 \
         | b:/new/branches/b@3 main:/new/trunk@3 tags/t:*/old/trunk@1",
    );
}

#[test]
fn unusual_layouts_are_found_from_their_copies() {
    expect(
        &[
            "mkdir dev; mkdir releases; add dev/a 1; add dev/b 1; add README 1",
            "cp dev@1 releases/1.0",
            "cp dev@2 stable",
        ],
        "",
        "/dev@1 /@1 /releases/1.0@2=/dev@1 /stable@3</dev@1 | main:/dev@1 outside:/@1 stable:/stable@3 tags/1.0:*/dev@1",
    );
    expect(
        &[
            START,
            "mkdir branches/users; mkdir branches/users/joe",
            "cp trunk@2 branches/users/joe/fix; rm branches/users/joe/fix/a; cp trunk@2 branches/plain",
            "mkdir tags/1.x; cp trunk@3 tags/1.x/1.0",
        ],
        "",
        "/trunk@1 /branches/plain@3</trunk@1 /branches/users/joe/fix@3</trunk@1 /tags/1.x/1.0@4=/trunk@1 \
         | main:/trunk@1 plain:/branches/plain@3 users/joe/fix:/branches/users/joe/fix@3 tags/1.x/1.0:*/trunk@1",
    );
}

#[test]
fn many_projects_come_together_or_one_alone() {
    let project = |name: &str| {
        format!("mkdir {name}; mkdir {name}/trunk; mkdir {name}/tags; add {name}/trunk/f secret of {name}")
    };
    let dump = Dump::of(&[&project("a"), &project("b"), "cp b/trunk@2 b/tags/v1; add b/NOTES 1; mkdir c; add c/f 1"]);
    let (repo, report) = converted(&dump, "");
    assert!(
        repo.graph().ends_with("| b/trunk:/b/trunk@2 main:/a/trunk@1 outside:/@3 tags/b/v1:*/b/trunk@2")
            && codes(&report).contains(&"many-projects")
    );
    let (repo, _) = converted(&dump, "--project b");
    assert_eq!(
        [repo.graph(), repo.files("outside")],
        ["/b/trunk@2 /b/tags/v1@3=/b/trunk@2 /@3 | main:/b/trunk@2 outside:/@3 tags/v1:*/b/trunk@2", "b/NOTES"]
    );
    let all = repo.git("cat-file --batch --batch-all-objects").ok().stdout.to_string();
    assert!(all.contains("secret of b") && !all.contains("secret of a") && !all.contains("revision 1"));
    assert_eq!(converted(&dump, "--project c").0.graph(), "/c@3 | main:/c@3");
}

#[test]
fn a_given_layout_is_followed_or_refused_with_what_exists() {
    let scripts = [
        "mkdir code; mkdir work; mkdir out; add code/a 1; mkdir other; add other/o 1",
        "cp code@1 work/w1; cp code@1 out/v1; cp code@1 out/x1",
    ];
    let graph = "/code@1 /other@1 /out/v1@2=/code@1 /work/w1@2</code@1 /@2 | main:/code@1 other:/other@1 outside:/@2 w1:/work/w1@2 tags/v1:*/code@1";
    let repo = expect(&scripts, "--trunk code --branches work --tags out/v* --branch other", graph);
    for wrong in ["--trunk trunk", "--trunk code --tags tags", "--project nowhere"] {
        repo.at("..")
            .ferry(&format!("convert in.dump wrong {wrong}"))
            .fails(1, "matches no folder in any revision; the folders now are: code, other, out, work");
    }
    assert!(!repo.has("../wrong"));
}

/// The refs of the conversion, but for those of messages.
fn refs(scripts: &[&str], options: &str) -> String {
    converted(&Dump::of(scripts), options).0.graph().rsplit_once("| ").unwrap().1.into()
}

#[test]
fn a_copy_or_a_name_among_a_projects_files_makes_no_layout() {
    for scripts in [
        ["add README 1; mkdir docs; mkdir docs/en; add docs/en/i 1; add docs/en/j 1", "cp docs/en@1 docs/de"],
        ["mkdir src; add src/a 1; add src/b 1; mkdir doc; add doc/d 1; mkdir old", "cp src@1 old/backup"],
        [
            "add README 1; mkdir a; mkdir a/v; mkdir a/v/posts; add a/v/posts/i 1; mkdir a/v/tags",
            "cp a/v/posts@1 a/v/tags/b",
        ],
        [
            "mkdir src; add src/main.c 1; mkdir src/tags; mkdir src/branches",
            "mkdir src/branches/u; add src/branches/u/y 1",
        ],
    ] {
        assert_eq!(refs(&scripts, ""), "main:/@2", "{scripts:?}");
    }
}

#[test]
fn a_moved_project_keeps_its_nested_tags_their_messages_and_its_deleted_branches() {
    let scripts = [
        "mkdir p; mkdir p/trunk; mkdir p/branches; mkdir p/tags; add p/trunk/a 1",
        "mkdir p/tags/v1; cp p/trunk@1 p/tags/v1/1.0",
        "cp p/trunk@1 p/branches/dead; mkdir p/branches/rel; cp p/trunk@1 p/branches/rel/1",
        "rm p/branches/dead",
        "cp p@4 q; rm p",
    ];
    for options in ["", "--project q"] {
        assert_eq!(
            refs(&scripts, options),
            "deleted/p/branches/dead@4:/p/branches/dead@3 main:/q/trunk@5 rel/1:/q/branches/rel/1@5 tags/v1/1.0:*/p/trunk@1"
        );
        let repo = converted(&Dump::of(&scripts), options).0;
        assert_eq!(repo.git("for-each-ref --format=%(subject) refs/ferry refs/tags").text(), "revision 4\nrevision 2");
    }
}

#[test]
fn a_deleted_trunk_stays_main_unless_work_went_on_elsewhere() {
    let scripts = [START, "cp trunk@1 branches/b", "edit trunk/a 2", "rm trunk", "edit branches/b/a 3"];
    assert_eq!(refs(&scripts[..4], ""), "deleted/trunk@4:/trunk@3 b:/branches/b@2 main:/trunk@3");
    assert_eq!(refs(&scripts, ""), "deleted/trunk@4:/trunk@3 main:/branches/b@5");
    assert_eq!(places(&converted(&Dump::of(&scripts), "").1, "no-trunk"), "/branches/b");
}

#[test]
fn groups_of_branches_releases_and_vendor_drops_are_told_apart() {
    let after_start = |scripts: &[&str]| refs(&[&[START], scripts].concat(), "");
    assert_eq!(
        after_start(&["mkdir branches/users; add branches/users/README 1", "cp trunk@2 branches/users/x"]),
        "main:/trunk@1 outside:/@2 users/x:/branches/users/x@3"
    );
    assert_eq!(
        after_start(&["mkdir branches/bob", "cp trunk/sub@2 branches/bob/fix"]),
        "bob/fix:/branches/bob/fix@3 main:/trunk@1"
    );
    assert_eq!(
        after_start(&[
            "mkdir releases; cp trunk@1 releases/1.x; cp trunk@1 releases/1.0",
            "edit releases/1.x/a 2",
            "edit releases/1.x/a 3"
        ]),
        "1.x:/releases/1.x@4 main:/trunk@1 tags/1.0:*/trunk@1"
    );
    assert_eq!(
        after_start(&[
            "mkdir vendor; mkdir vendor/z; mkdir vendor/z/current; add vendor/z/current/f 1",
            "cp vendor/z/current@2 vendor/z/1.0"
        ]),
        "main:/trunk@1 vendor/z/current:/vendor/z/current@2 tags/vendor/z/1.0:*/vendor/z/current@2"
    );
}

#[test]
fn revision_properties_of_other_projects_do_not_stop_a_strict_run() {
    let dump = Dump::of(&["mkdir app; mkdir app/trunk; add app/trunk/a 1; mkdir lib; mkdir lib/trunk"])
        .then_with("add lib/trunk/l 1", &[("review", b"7")]);
    converted(&dump, "--project app --strict --accept unmapped-author");
    assert_eq!(places(&converted(&dump, "--project lib").1, "revision-property"), "r2: review");
}
