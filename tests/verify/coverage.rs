//! `verify` says what it has checked, and what not.

use crate::support::Place;

#[test]
fn every_aspect_is_listed_as_checked_or_as_not_checked() {
    let place = Place::new();
    let dump = include_bytes!("../../fixtures/sample.dump");
    place.ferry_with("convert - out.git", dump).ok();

    let verdict = place.ferry_with("verify - out.git --json", dump).json();
    let entries = ["checked", "not_checked"].into_iter().flat_map(|list| verdict[list].as_array().unwrap());
    let listed: Vec<&str> = entries.map(|entry| entry["aspect"].as_str().unwrap()).collect();
    for aspect in ["revisions", "trees", "content", "parents", "authors", "dates", "messages", "refs"] {
        assert!(listed.contains(&aspect), "{aspect} is not in {verdict:#}");
    }
}

#[test]
fn two_tags_whose_names_differ_only_in_encoding_pass() {
    let revision = |number: u32| {
        format!("Revision-number: {number}\nProp-content-length: 10\nContent-length: 10\n\nPROPS-END\n\n")
    };
    let mut dump = super::report::dump_of(&[("ann", "one"), ("ann", "two")]).into_bytes();
    dump.extend(revision(3).bytes().chain(*b"Node-path: tags\nNode-kind: dir\nNode-action: add\n\n"));
    for (from, name) in [(1, "café".as_bytes()), (2, &b"caf\xe9"[..])] {
        dump.extend([revision(3 + from).as_bytes(), b"Node-path: tags/", name].concat());
        dump.extend(
            format!("\nNode-kind: dir\nNode-action: add\nNode-copyfrom-rev: {from}\nNode-copyfrom-path: trunk\n\n")
                .bytes(),
        );
    }
    let place = Place::new();
    place.write("a.dump", dump);
    place.ferry("convert a.dump out.git").ok();
    assert_eq!(place.at("out.git").git("tag").text(), "café\ncafé-2");
    place.ferry("verify a.dump out.git").ok();
}

#[test]
fn the_wrong_source_is_called_that() {
    let place = super::with_sample();
    place.ferry("convert sample.dump out.git").ok();
    place.write("sample.hg", include_bytes!("../../fixtures/sample.hg"));
    place.write("other.dump", super::report::dump_of(&[("ann", "one")]).replace("trunk", "project"));
    for source in ["sample.hg", "other.dump"] {
        place.ferry(&format!("verify {source} out.git")).fails(1, "no revision in common");
    }
}
