//! Showing that `verify` can fail: the importer gets a bug, so that a second conversion agrees with the first.

use super::Place;

pub const ALL_BUGS: [&str; 8] = [
    "DroppedFile",
    "WrongMode",
    "WrongByte",
    "SwappedParent",
    "LostBranch",
    "WrongAuthor",
    "WrongDate",
    "WrongMessage",
];

/// Converts `source` with each of `bugs` in turn, as it is and reshaped. `verify` must find a difference each time.
#[track_caller]
pub fn assert_verify_catches(place: &Place, source: &str, bugs: &[&str]) {
    for (shape, options) in [("plain", ""), ("reshaped", "--to-subdirectory-filter moved")] {
        let sound = format!("{shape}-sound.git");
        place.ferry(&format!("convert {source} {sound} {options}")).ok();
        place.ferry(&format!("verify {source} {sound}")).ok();
        for bug in bugs {
            let buggy = place.with("FERRY_INJECTED_BUG", bug);
            let result = format!("{shape}-{bug}.git");
            buggy.ferry(&format!("convert {source} {result} {options}")).ok();
            assert_ne!(place.at(&result).refs(), place.at(&sound).refs(), "{bug} changes nothing in {source}");

            let ran = buggy.ferry(&format!("verify {source} {result} --json"));
            let verdict: serde_json::Value = serde_json::from_slice(&ran.stdout).unwrap();
            assert!(ran.code == 1 && verdict["difference_count"].as_u64() > Some(0), "{bug}, {shape}: {verdict:#}");
        }
    }
}
