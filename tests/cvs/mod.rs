//! Converting CVS, against CVS itself.

mod audit;
mod commits;
mod continuing;
mod edits;
mod files;
mod locks;
mod random;
mod symbols;

use crate::support::cvs::rcs_file;
use crate::support::{FERRY, Place, codes, places, seeds};

/// Each of `files` is a path, its symbols and its revisions, as [`rcs_file`] takes them.
fn module(files: &[(&str, &str, &str)]) -> Place {
    let place = Place::with_cvs_root();
    files.iter().for_each(|(path, symbols, revisions)| place.master(path, symbols, revisions));
    place
}

#[track_caller]
fn converted(files: &[(&str, &str, &str)]) -> (Place, serde_json::Value) {
    let place = module(files);
    let (git, report) = place.converted_module("out.git", "");
    git.assert_equals_exports(&place);
    (git, report)
}

#[test]
fn the_sample_module_gives_the_ids_that_it_always_has() {
    let place = Place::new();
    place.run(FERRY, &["convert", concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/sample-cvs"), "out"], b"").ok();
    assert_eq!(place.at("out").everything(), include_str!("../../fixtures/sample-cvs.ids").trim_end());
}
