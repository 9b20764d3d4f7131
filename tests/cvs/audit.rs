//! What `verify` proves by reading the module a second time.

use super::*;
use crate::support::injected_bugs::{ALL_BUGS, assert_verify_catches};

fn branched_module() -> Place {
    module(&[
        ("a", "B:1.2.0.2 T:1.2", "1.1 0 one a, 1.2 10 two b, 1.3 30 four c, 1.2.2.1 40 side d"),
        ("b", "B:1.1.0.2 T:1.1", "1.1 0 one a, 1.2 20 three b, 1.3 50 remove -"),
        ("c", "B:1.1.0.2", "1.1 0 one a"),
    ])
}

#[test]
fn verify_catches_every_injected_bug() {
    assert_verify_catches(&branched_module(), "root/module", &ALL_BUGS);
}

#[test]
fn every_revision_is_checked_and_not_only_the_tips() {
    let place = module(&[("a", "", "1.1 0 one a, 1.2 10 two b, 1.3 20 three c")]);
    let buggy = place.with("FERRY_INJECTED_BUG", "SwappedParent");
    buggy.ferry("convert root/module out.git").ok();
    buggy.ferry("verify root/module out.git").fails(1, "a:1.3: its commit does not descend from that of 1.2");
}

#[test]
fn only_the_grouping_and_what_is_damaged_go_unchecked() {
    let place = branched_module();
    place.ferry("convert root/module sound.git").ok();
    let grouping = "which revisions were one commit, since CVS does not record that";
    let verdict = place.ferry("verify root/module sound.git --json").json();
    assert_eq!(verdict["not_checked"], serde_json::json!([{ "aspect": "revisions", "what": grouping }]));

    place.write("root/module/garbage,v", "head 1.1;\n@");
    place.ferry("convert root/module out.git --skip-damaged").ok();
    let verdict = place.ferry("verify root/module out.git --json").json();
    assert_eq!(verdict["not_checked"][0]["what"], "those of garbage, which is damaged");
}
