//! Every place where Breezy keeps a branch is converted or reported.

use super::{FORMATS, assert_equal, converted};
use crate::support::{Place, codes, places};

fn branch_names(git: &Place) -> String {
    git.git("branch --format=%(refname:short)").text().replace('\n', " ")
}

#[test]
#[ignore = "needs Breezy"]
fn colocated_branches_keep_their_names_wherever_the_repository_is() {
    for shared in [false, true] {
        let place = Place::new();
        if shared {
            place.brz("init-shared-repo .");
        }
        place.brz("init b; commit --unchanged -m one b");
        place.at("b").brz("switch -b trunk");
        place.with_breezy("python3", "colocate b feature/x deep/er/format Größe a,b literal%2Fescape");
        // The reference to the active branch is now stale.
        std::fs::rename(place.path.join("b"), place.path.join("moved")).unwrap();

        let (git, report) = converted(&place, "moved", "out.git");
        assert_eq!(branch_names(&git), "Größe a,b deep/er/format feature/x literal%2Fescape main");
        assert_eq!(git.git("log --format=%s feature/x").text(), "feature/x\none");
        assert!(!codes(&report).contains(&"bzr-other-repository"), "{report:#}");
    }
}

#[test]
#[ignore = "needs Breezy"]
fn nested_branches_are_converted_if_they_share_the_repository_and_else_reported() {
    let place = Place::new();
    place.brz("init-shared-repo repo; init repo/trunk; commit --unchanged -m one repo/trunk; init other");
    place.brz("branch repo/trunk repo/trunk/inner; commit --unchanged -m inner repo/trunk/inner; init other/plugin");
    place.brz("checkout --lightweight repo/trunk repo/ours; checkout --lightweight other repo/theirs");
    place.brz("branch --standalone repo/trunk repo/alone; tag -d repo/trunk v1; tag -d repo/trunk/inner v1");
    place.write("repo/ancient/.bzr/branch-format", "Bazaar-NG branch, format 6\n");

    let (git, report) = converted(&place, "repo", "all.git");
    assert_eq!(branch_names(&git), "main trunk/inner");
    assert_eq!([git.id("v1"), git.id("v1-2")], [git.id("main"), git.id("trunk/inner")]);
    let reported = places(&report, "bzr-other-repository");
    assert!(reported.starts_with("alone\nancient\n./theirs is file:") && !reported.contains("./ours"), "{reported}");
    assert_eq!(branch_names(&converted(&place, "repo/trunk", "trunk.git").0), "inner main");
    assert_eq!(places(&converted(&place, "other", "other.git").1, "bzr-other-repository"), "plugin");
}

#[test]
#[ignore = "needs Breezy"]
fn stacked_branches_and_lightweight_checkouts_are_followed() {
    for format in [FORMATS[0], FORMATS[3]] {
        let place = Place::new();
        place.brz(&format!("init --format={format} base"));
        place.with_breezy("python3", "grow 1 3 base");
        place.brz("branch --stacked base middle; checkout --lightweight middle light");
        place.with_breezy("python3", "stack middle upper");
        let (git, report) = converted(&place, "upper", "upper.git");
        assert_equal(&git, &place, "upper");
        assert_eq!(git.git("rev-list --count main").text(), "4");
        assert!(!codes(&report).contains(&"bzr-ghost"));
        assert_eq!(converted(&place, "light", "light.git").0.id("main"), git.id("main~"));
    }
}

#[test]
#[ignore = "needs Breezy"]
fn a_branch_that_is_being_committed_to_and_packed_gives_a_finished_state() {
    let place = Place::new();
    place.write("b/count", "0");
    place.at("b").brz("init; add; commit -m 0");
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| place.with_breezy("python3", "churn b 25"));
        loop {
            let was_finished = writer.is_finished();
            place.ferry("convert b out.git").ok();
            let git = place.at("out.git");
            assert_eq!(git.git("show main:count").text(), git.git("log -1 --format=%s main").text());
            if was_finished {
                break;
            }
        }
    });
    let (git, _) = converted(&place, "b", "out.git");
    assert_eq!(git.git("rev-list --count main").text(), "26");
}

#[test]
#[ignore = "needs Breezy"]
fn a_branch_that_is_still_being_made_is_none_yet() {
    let place = Place::new();
    place.brz("init-shared-repo repo; init repo/trunk; commit --unchanged -m one repo/trunk");
    place.write("repo/new/.bzr/branch/lock/held/info", "");
    place.write("repo/new/.bzr/branch/last-revision", "0 null:\n");
    assert_eq!(branch_names(&converted(&place, "repo", "out.git").0), "main");
}
