//! Other projects' test files, which are not part of this one. `FERRY_CORPUS` names their folder.

use std::path::{Path, PathBuf};

use crate::support::cvs::side_by_side;
use crate::support::{FERRY, Place};

fn cases(kind: &str) -> Vec<PathBuf> {
    let folder = Path::new(&std::env::var_os("FERRY_CORPUS").expect("FERRY_CORPUS names the corpus")).join(kind);
    let cases: Vec<PathBuf> =
        folder.read_dir().unwrap().map(|entry| entry.unwrap().path().canonicalize().unwrap()).collect();
    assert!(!cases.is_empty());
    cases
}

#[test]
#[ignore = "needs FERRY_CORPUS"]
fn streams_give_gits_refs() {
    for case in cases("stream") {
        let (place, stream) = (Place::new(), std::fs::read(&case).unwrap());
        let (expected, ours) = (place.imported("theirs", &stream).refs(), place.init("ours"));
        ours.ferry_with("fast-import", &stream).ok();
        place.run(FERRY, &["convert", case.to_str().unwrap(), "converted"], b"").ok();
        assert_eq!((&ours.refs(), &place.at("converted").refs()), (&expected, &expected), "{case:?}");
    }
}

#[test]
#[ignore = "needs FERRY_CORPUS and Subversion"]
fn dumps_and_their_repositories_equal_subversions_checkouts() {
    for case in cases("svn") {
        println!("{case:?}");
        let place = Place::new();
        place.write("in.dump", std::fs::read(&case).unwrap());
        place.svn_load("repo", "", &place.read("in.dump"));
        for source in ["in.dump", "repo"] {
            place.ferry(&format!("convert {source} from-{source}.git")).ok();
            place.ferry(&format!("verify {source} from-{source}.git")).ok();
        }
        assert_eq!(place.at("from-in.dump.git").everything(), place.at("from-repo.git").everything());
        place.at("from-repo.git").assert_equals_checkouts(&place.at("repo"), 3);
    }
}

#[test]
#[ignore = "needs FERRY_CORPUS and CVS"]
fn modules_equal_cvss_exports() {
    side_by_side(cases("cvs"), |case| {
        println!("{case:?}");
        let place = Place::with_cvs_root();
        place.run("cp", &["-r", &format!("{}/.", case.display()), "root/module"], b"").ok();
        place.converted_module("out.git", "").0.assert_equals_exports(&place);
    });
}
