//! Projects that move, and layouts that are turned inside out, in one run and between runs.

use crate::support::dump::Dump;
use crate::support::subversion::converted;
use crate::support::{Place, codes, places};

/// Two projects, each with a tag and a branch, up to r5.
const PROJECTS: [&str; 5] = [
    "mkdir app; mkdir app/trunk; mkdir app/tags; mkdir app/branches; add app/trunk/a 1; add app/NOTES 1",
    "mkdir lib; mkdir lib/trunk; mkdir lib/tags; mkdir lib/branches; add lib/trunk/l 1",
    "cp app/trunk@2 app/tags/1.0; cp lib/trunk@2 lib/tags/1.0",
    "cp app/trunk@2 app/branches/old",
    "mkdir all",
];

const TURN: [&str; 11] = [
    "mkdir trunk; mkdir tags; mkdir branches",
    "cp app/trunk@6 trunk/app; rm app/trunk",
    "cp app/tags@7 tags/app; rm app/tags",
    "cp app/branches@8 branches/app; rm app/branches",
    "cp lib/trunk@9 trunk/lib; rm lib/trunk",
    "cp lib/tags@10 tags/lib; rm lib/tags",
    "cp lib/branches@11 branches/lib; rm lib",
    "edit trunk/app/a 2",
    "cp trunk/app@13 tags/app/2.0",
    "cp trunk/lib@14 branches/lib/fix",
    "edit branches/lib/fix/l 2",
];

fn ref_names(repo: &Place) -> String {
    repo.git("for-each-ref --format=%(refname:short) refs/heads refs/tags").text().replace('\n', " ")
}

/// Converts up to revision `first`, and then after each revision. No run may delete or rewind a ref.
#[track_caller]
fn caught_up(dump: &Dump, first: usize, options: &str) -> Place {
    let place = Place::new();
    for last in first..=dump.last() {
        let report = place.ferry_with(&format!("convert - out.git --json {options}"), dump.part(0, last)).json();
        if codes(&report).contains(&"moved-ref") {
            // A new `trunk` is an empty branch until it turns out to hold the trunks of the projects.
            let moved = places(&report, "moved-ref");
            assert!(
                moved.lines().all(|it| it.starts_with("refs/heads/trunk is deleted")),
                "r{last}, {options}: {moved}"
            );
        }
    }
    place.ferry_with("verify - out.git", dump.bytes()).ok();
    assert_eq!(place.at("out.git").map(), converted(dump, options).0.map(), "{options}");
    place.at("out.git")
}

#[test]
fn a_project_is_followed_through_its_moves_and_those_of_its_parent() {
    let moves = [
        "cp app@5 all/app; rm app",
        "cp all@6 products; rm all",
        "cp products/app@7 products/tool; rm products/app",
        "edit products/tool/trunk/a 2; edit products/tool/NOTES 2",
        "cp products/tool/trunk@9 products/tool/tags/2.0",
    ];
    let dump = Dump::of(&[PROJECTS, moves].concat());
    for (options, refs) in [
        ("--project app", "main old outside 1.0 2.0"),
        ("--project app --trunk trunk --tags tags --branches branches", "main old outside 1.0 2.0"),
        ("--trunk app/trunk --tags app/tags --branches app/branches", "main old outside 1.0 2.0"),
        ("", "lib/trunk main old outside 1.0 2.0 lib/1.0"),
    ] {
        let repo = caught_up(&dump, 5, options);
        assert_eq!(ref_names(&repo), refs, "{options}");
        assert_eq!(repo.git("show main:a 2.0:a outside:products/tool/NOTES").text(), "222", "{options}");
    }
    assert_eq!(caught_up(&dump, 5, "--project app --no-layout").git("show main:trunk/a").text(), "2");
}

#[test]
fn a_project_that_is_copied_and_then_deleted_is_followed() {
    let dump = Dump::of(&[&PROJECTS[..], &["cp app@5 all/app", "rm app", "edit all/app/trunk/a 2"]].concat());
    let (repo, _) = converted(&dump, "--project app");
    assert_eq!([ref_names(&repo), repo.git("show main:a").text()], ["main old outside 1.0", "2"]);
}

const GIVEN: &str = "--trunk trunk --tags tags --branches branches";

#[test]
fn a_project_that_moves_piece_by_piece_is_followed() {
    let trunk = "cp lib/trunk@5 all/trunk; rm lib/trunk";
    let tags = "cp lib/tags@5 all/tags; rm lib/tags";
    let one_tag = "mkdir all/tags; cp lib/tags/1.0@5 all/tags/1.0; rm lib/tags/1.0";
    let work = ["rm lib", "edit all/trunk/l 2", "cp all/trunk@9 all/tags/2.0"];
    for moves in [[trunk, tags], [tags, trunk], [trunk, one_tag]] {
        let dump = Dump::of(&[&PROJECTS[..], &moves, &work].concat());
        for layout in ["", GIVEN] {
            let repo = caught_up(&dump, 5, &format!("--project lib {layout}"));
            assert_eq!([ref_names(&repo), repo.git("show main:l").text()], ["main 1.0 2.0", "2"], "{moves:?}");
        }
    }
}

#[test]
fn pieces_that_are_copied_and_then_deleted_are_followed() {
    let moves = ["cp lib/trunk@5 all/trunk", "cp lib/tags@6 all/tags", "rm lib", "edit all/trunk/l 2"];
    let dump = Dump::of(&[&PROJECTS[..], &moves].concat());
    for layout in ["", GIVEN] {
        let (repo, _) = converted(&dump, &format!("--project lib {layout}"));
        assert_eq!([ref_names(&repo), repo.git("show main:l").text()], ["main 1.0", "2"], "{layout}");
    }
}

#[test]
fn a_given_layout_is_followed_when_it_is_turned_inside_out() {
    let dump = Dump::of(&[&PROJECTS[..], &TURN].concat());
    assert_eq!(ref_names(&caught_up(&dump, 8, &format!("--project lib {GIVEN}"))), "fix main 1.0");
    assert_eq!(ref_names(&caught_up(&dump, 8, "--project lib/trunk")), "main");
}

#[test]
fn a_project_that_takes_over_a_former_home_stays_out() {
    let moves = ["cp lib@5 all/lib; rm lib", "cp all/lib@6 new; rm all/lib", "cp app@7 all/lib"];
    let (repo, _) = converted(&Dump::of(&[&PROJECTS[..], &moves].concat()), &format!("--project lib {GIVEN}"));
    assert_eq!([ref_names(&repo), repo.files("1.0")], ["main 1.0", "l"]);
}

#[test]
fn a_move_that_cannot_be_followed_is_reported() {
    let moves = ["cp lib@5 all/lib", "edit lib/trunk/l 2", "rm lib", "edit all/lib/trunk/l 3"];
    let (_, report) = converted(&Dump::of(&[&PROJECTS[..], &moves].concat()), "--project lib");
    assert_eq!(places(&report, "unfollowed-move"), "/lib/trunk was deleted in r8, and /all/lib/trunk is a copy of it");
}

#[test]
fn refs_keep_their_names_although_the_unshaped_copy_is_purged() {
    let dump = Dump::of(&[&PROJECTS[..], &["cp lib@5 all/lib; rm lib"]].concat());
    let repo = caught_up(&dump, 5, "--invert-paths --path app/NOTES");
    assert_eq!(ref_names(&repo), "lib/trunk main old 1.0 lib/1.0");
}

#[test]
#[ignore = "needs Subversion"]
fn a_catch_up_from_the_url_of_a_folder_that_has_moved_is_refused() {
    let dump = Dump::of(&[&PROJECTS[..], &["cp lib@5 all/lib; rm lib"]].concat());
    let place = Place::new().with("PATH", &std::env::var("PATH").unwrap());
    place.svn_load("repo", "", &dump.part(0, 5));
    let command = format!("convert svn://127.0.0.1:{}/repo/lib out.git", super::remote::serve(&place, u64::MAX).0);
    place.ferry(&command).ok();
    place.svn_load("repo", "", &dump.part(6, 6));
    place.ferry(&command).fails(1, "/lib was moved or deleted in r6");
    assert_eq!(ref_names(&place.at("out.git")), "main 1.0");
}

#[test]
fn the_refs_of_a_further_project_keep_their_names_when_it_moves() {
    let dump =
        Dump::of(&[&PROJECTS[..], &["cp lib@5 all/lib; rm lib", "cp all/lib/trunk@6 all/lib/tags/2.0"]].concat());
    assert_eq!(ref_names(&caught_up(&dump, 5, "")), "lib/trunk main old outside 1.0 lib/1.0 lib/2.0");
}

#[test]
fn a_layout_turned_inside_out_keeps_its_projects_apart() {
    let dump = Dump::of(&[&PROJECTS[..], &TURN].concat());
    let repo = caught_up(&dump, 5, "");
    assert_eq!(ref_names(&repo), "lib/fix lib/trunk main old outside 1.0 2.0 lib/1.0");
    assert_eq!(
        [repo.files("main"), repo.files("outside"), repo.git("show 2.0:a lib/fix:l").text()],
        ["a", "app/NOTES", "22"]
    );
    assert_eq!(ref_names(&caught_up(&dump, 5, "--project lib")), "fix main 1.0");
    assert_eq!(ref_names(&converted(&dump, "--project trunk/lib").0), "fix main 1.0");
}

#[test]
fn a_layout_that_was_inside_out_is_followed_when_it_is_turned_back() {
    let dump = Dump::of(&[
        "mkdir trunk; mkdir trunk/app; add trunk/app/a 1; mkdir tags; mkdir tags/app; mkdir branches; mkdir branches/app",
        "cp trunk/app@1 tags/app/1.0",
        "mkdir app; cp trunk/app@2 app/trunk; cp tags/app@2 app/tags; cp branches/app@2 app/branches; rm trunk; rm tags; rm branches",
        "cp app/trunk@3 app/tags/2.0; cp app/trunk@3 app/branches/fix",
    ]);
    for options in ["", "--project app"] {
        assert_eq!(ref_names(&converted(&dump, options).0), "fix main 1.0 2.0", "{options}");
    }
    assert_eq!(caught_up(&dump, 2, "--project trunk/app").git("tag").text(), "1.0\n2.0");
}

#[test]
fn projects_that_are_moved_into_one_trunk_become_one() {
    let joined = [TURN[0], TURN[1], "cp lib/trunk@7 trunk/lib; rm lib/trunk", "cp trunk@8 tags/3.0"];
    assert_eq!(converted(&Dump::of(&[&PROJECTS[..], &joined].concat()), "").0.files("main"), "app/a lib/l");
}

#[test]
fn the_tags_and_branches_of_a_subfolder_have_the_names_of_the_projects() {
    let copies =
        ["mkdir app/trunk/src; add app/trunk/src/s 1", "cp app/trunk@6 app/tags/2.0; cp app/trunk@6 app/branches/b"];
    let (repo, _) = converted(&Dump::of(&[&PROJECTS[..], &copies].concat()), "--project app/trunk/src");
    assert_eq!([ref_names(&repo), repo.files("2.0")], ["b main 2.0", "s"]);
}

#[test]
fn inspect_lists_each_project_with_its_option() {
    let projects = |scripts: &[&str]| {
        let report = Place::new().ferry_with("inspect - --json", Dump::of(scripts).bytes()).json();
        let lines = report["source"].as_array().unwrap().iter().map(|line| line.as_str().unwrap());
        lines.filter(|line| line.starts_with("project ")).collect::<Vec<_>>().join("\n")
    };
    assert_eq!(
        projects(&PROJECTS),
        "project /app (1 branch, 1 tag): --project app\nproject /lib (0 branches, 1 tag): --project lib"
    );
    assert!(projects(&[&PROJECTS[..], &TURN].concat()).ends_with("(1 branch, 1 tag): --project trunk/lib"));
    assert_eq!(projects(&PROJECTS[..1]), "");
}
