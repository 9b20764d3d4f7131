//! Destinations in which the first release got a layout or an external wrong. They keep it, and go on.

use crate::support::Place;

const ARCHIVE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/first-release/svn-layouts.tar.gz");

#[test]
fn a_wrong_result_of_the_first_release_stays_and_is_named() {
    let place = Place::new();
    place.run("tar", &["xzf", ARCHIVE], b"").ok();
    for (name, options, fault) in [
        ("turned", "", "the layout is turned inside out here"),
        ("subfolder", "--project app/trunk/src", "its ref is not named after its tag"),
        ("external", "--inline-externals --repository-url svn://example.invalid/repo", "lib is missing"),
    ] {
        let repo = place.at(&format!("{name}.git"));
        let map_before = repo.map();
        let tags_before = repo.git("for-each-ref refs/tags").text();
        place.ferry(&format!("convert later.dump {name}.git {options}")).ok();
        assert!(repo.map().starts_with(&map_before) && repo.map().len() > map_before.len(), "{name}");
        assert_eq!(repo.git("for-each-ref refs/tags").text(), tags_before, "{name}");
        place
            .ferry(&format!("verify later.dump {name}.git"))
            .fails(1, "the first release got this wrong")
            .fails(1, fault);
    }
}
