//! What `verify`, the report and a catch-up do for every source.

mod bundles;
mod clones;
mod coverage;
mod git_source;
mod report;
mod reshaped;
mod saved_state;
mod streams;

use crate::support::Place;

/// A folder with `sample.dump`, which has branches, tags and a deleted line.
fn with_sample() -> Place {
    let place = Place::new();
    place.write("sample.dump", include_bytes!("../../fixtures/sample.dump"));
    place
}
