//! What `verify` proves by reading the source a second time.

use super::*;
use crate::support::injected_bugs::{ALL_BUGS, assert_verify_catches};

#[test]
#[ignore = "needs Mercurial"]
fn verify_catches_every_injected_bug() {
    let (source, place) = repository("");
    source.hg_all("put a=0 b/c=0; put a=1; put --parent 0 d=2; update -q 1; merge -q 2; commit -m merge; tag v1");
    source.hg_all("put --parent 0 --extra branch=stable a=3; served ../all.hg");
    assert_verify_catches(&place, "source", &ALL_BUGS);

    for name in ["source", "all.hg"] {
        let verdict = place.ferry(&format!("verify {name} plain-sound.git --json")).json();
        assert_eq!(verdict["not_checked"], serde_json::json!([]));
        assert_eq!(verdict["checksums"], 5);
    }
}
