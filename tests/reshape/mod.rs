//! Reshaping, against git-filter-repo, Git LFS and Git itself.

mod content;
mod first_release;
mod hashes;
mod lfs;
mod paths;
mod refs;
mod rules;
mod sources;
mod submodules;

use serde_json::Value;

use crate::support::Place;

/// Converts `source` to `name`, and checks the result with Git and with `verify`.
#[track_caller]
fn reshaped(place: &Place, name: &str, options: &str) -> (Place, Value) {
    let report = place.ferry(&format!("convert source {name} --json {options}")).json();
    place.ferry(&format!("verify source {name}")).ok();
    place.at(name).assert_sound();
    (place.at(name), report)
}

impl Place {
    /// The content of every object, reachable or not.
    fn all_objects(&self) -> bstr::BString {
        self.git("cat-file --batch-all-objects --batch").ok().stdout
    }
}
