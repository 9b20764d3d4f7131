//! What the report puts first, and `--strict`.

use super::with_sample;
use crate::support::{Place, codes, commit, inline, places};

/// A dump with one revision of `trunk/file` for each author and message.
pub fn dump_of(revisions: &[(&str, &str)]) -> String {
    let mut dump = String::from("SVN-fs-dump-format-version: 2\n\n");
    for (number, (author, message)) in (1..).zip(revisions) {
        let date = format!("2020-01-{number:02}T00:00:00.000000Z");
        let fields = [("svn:author", *author), ("svn:date", &date), ("svn:log", message)];
        let properties =
            fields.map(|(key, value)| format!("K {}\n{key}\nV {}\n{value}\n", key.len(), value.len())).concat()
                + "PROPS-END\n";
        let length = properties.len();
        dump += &format!("Revision-number: {number}\nProp-content-length: {length}\nContent-length: {length}\n\n");
        dump += &format!("{properties}\n");
        if number == 1 {
            dump += "Node-path: trunk\nNode-kind: dir\nNode-action: add\n\n";
        }
        let action = if number == 1 { "add" } else { "change" };
        dump += &format!("Node-path: trunk/file\nNode-kind: file\nNode-action: {action}\n");
        dump += &format!("Text-content-length: 2\nContent-length: 2\n\n{number}\n\n");
    }
    dump
}

#[test]
fn strict_stops_at_a_new_author_before_any_ref_moves() {
    let place = Place::new();
    place.write("authors.txt", "ann = Ann <ann@example.invalid>\n");
    place.write("plan.toml", "strict = true\nauthors = 'authors.txt'\n");
    place.write("1.dump", dump_of(&[("ann", "one")]));
    place.write("2.dump", dump_of(&[("ann", "one"), ("bob", "two")]));
    place.ferry("convert 1.dump out.git --plan plan.toml").ok();
    let refs = place.at("out.git").refs();

    for _ in 0..2 {
        place.ferry("convert 2.dump out.git --plan plan.toml").fails(1, "bob = bob <bob@localhost>");
        assert_eq!(place.at("out.git").refs(), refs);
    }
    place.ferry("inspect 2.dump --plan plan.toml").fails(1, "--strict");
    place.ferry("convert 2.dump out.fi --plan plan.toml").fails(1, "--accept unmapped-author");
    assert!(!place.has("out.fi"));
    let report = place.ferry("convert 2.dump other.git --plan plan.toml --accept unmapped-author --json").json();
    assert_eq!(report["findings"][0]["attention"], "accepted");

    place.write("authors.txt", "ann = Ann <ann@example.invalid>\nbob = Bob <bob@example.invalid>\n");
    place.ferry("convert 2.dump out.git --plan plan.toml").ok();
    assert_eq!(place.at("out.git").git("log --format=%an main").text(), "Bob\nAnn");
}

#[test]
fn strict_passes_what_was_asked_for_but_not_a_rule_that_matched_nothing() {
    let place = Place::new();
    place.imported("source", commit("main", &(inline("file", "hunter2") + &inline("dump", "1"))));
    place.write("right.txt", "hunter2\n");
    place.write("mistyped.txt", "hunter3\n");
    place.ferry("convert source a.git --strict --replace-text mistyped.txt").fails(1, "idle-rule");
    assert!(!place.has("a.git"));

    let said = place.ferry("convert source b.git --strict --replace-text right.txt --invert-paths --path dump").text();
    assert!(said.contains("as asked: ") && !said.contains("loss") && !said.contains("Needs a decision"), "{said}");
}

#[test]
fn a_catch_up_shows_only_what_is_new_and_the_json_has_all() {
    let place = Place::new();
    place.write("1.dump", dump_of(&[("ann", "one")]));
    place.write("2.dump", dump_of(&[("ann", "one"), ("bob", "two")]));
    place.write("3.dump", dump_of(&[("ann", "one"), ("bob", "two"), ("cy", "three")]));
    assert!(place.ferry("convert 1.dump out.git").text().contains("ann@localhost"));

    let said = place.ferry("convert 2.dump out.git").text();
    assert!(said.contains("bob@localhost") && !said.contains("ann@localhost"), "{said}");
    assert!(!place.ferry("convert 2.dump out.git").text().contains("Needs a decision"));
    let finding = &place.ferry("convert 3.dump out.git --json").json()["findings"][0];
    assert_eq!(finding["new_places"], 1);
    assert_eq!(finding["places"][0], "cy = cy <cy@localhost>");
    assert_eq!(finding["places"].as_array().unwrap().len(), 3);
}

#[test]
fn each_summary_and_the_page_end_with_a_command_that_works() {
    let place = with_sample();
    let next = |said: String| said.lines().last().unwrap().strip_prefix("Next: ").unwrap().to_owned();
    let convert = next(place.ferry("inspect sample.dump --source-id trailer --report page.html").text());
    assert_eq!(convert, "git-ferry convert sample.dump project.git --source-id trailer");
    assert!(place.read("page.html").ends_with(format!("<pre>{convert}</pre>\n").as_bytes()));

    let verify = next(place.ferry(convert.strip_prefix("git-ferry ").unwrap()).text());
    let push = next(place.ferry(verify.strip_prefix("git-ferry ").unwrap()).text());

    let server = place.imported("--bare server.git", commit("colleague", &inline("file", "1")));
    place.run("sh", &["-c", &push.replace("URL", "../server.git")], b"").ok();
    assert_eq!(server.id("main"), place.at("project.git").id("main"));
    assert!(server.refs().contains("refs/heads/colleague"));
}

#[test]
fn a_line_of_the_written_authors_file_that_is_left_as_it_was_still_warns() {
    for options in ["", "--email-domain example.invalid"] {
        let place = Place::new();
        place.write("a.dump", dump_of(&[("ann", "one"), ("bob", "two")]));
        place.ferry(&format!("inspect a.dump --write-authors authors.txt {options}")).ok();
        let written = String::from_utf8(place.read("authors.txt")).unwrap();
        let unedited = written.lines().find(|line| line.starts_with("bob")).unwrap();
        place.write("authors.txt", format!("ann = Ann <ann@example.invalid>\n{unedited}\n"));

        let report = place.ferry(&format!("convert a.dump out.git --authors authors.txt {options} --json")).json();
        assert_eq!(places(&report, "unmapped-author"), unedited);
    }
}

#[test]
fn ref_names_that_windows_cannot_hold_are_reported() {
    let place = Place::new();
    place.write("a.fi", ["main", "aux", "in|out", "con.x/y"].map(|name| commit(name, "")).concat() + "done\n");
    let report = place.ferry("convert a.fi out.git --json").json();
    assert_eq!(codes(&report), ["windows-path"]);
    assert_eq!(
        places(&report, "windows-path"),
        "the ref refs/heads/aux\nthe ref refs/heads/con.x/y\nthe ref refs/heads/in|out"
    );
}

#[test]
fn map_takes_a_revision_as_subversion_writes_it() {
    let place = Place::new();
    place.write("a.dump", dump_of(&[("ann", "one"), ("ann", "two")]));
    place.ferry("convert a.dump out.git").ok();
    assert_eq!(place.at("out.git").ferry("map r2").text(), format!("/trunk@2\t{}", place.at("out.git").id("main")));
    place.at("out.git").ferry("map r3").fails(1, "not in the map: r3");
}

#[test]
fn a_range_that_the_first_release_rewrote_stays_and_verify_names_it() {
    let place = Place::new();
    place.tool("tar", "-xzo", include_bytes!("../../fixtures/first-release/references.tar.gz")).ok();
    let converted = place.at("converted.git");
    let old_tip = converted.id("main");
    let revisions = [("ann", "one"), ("ann", "two"), ("ann", "Merged r1-r2"), ("ann", "Again r1-r2")];
    place.write("4.dump", dump_of(&revisions));

    for _ in 0..2 {
        let report = place.ferry("convert 4.dump converted.git --rewrite-references --json").json();
        assert!(places(&report, "first-release-fault").starts_with("/trunk@3: the message differs"));
        assert_eq!(converted.id("main^"), old_tip);
        assert_eq!(converted.git("log -1 --format=%s main").text(), "Again r1-r2");
    }
    let ran = place.ferry("verify 4.dump converted.git").fails(1, "the first release got this wrong: /trunk@3");
    assert!(ran.stderr.contains("convert into a new destination") && !ran.stderr.contains("@4"), "{}", ran.stderr);

    place.ferry("convert 4.dump fresh.git --rewrite-references").ok();
    assert_eq!(place.at("fresh.git").git("log -1 --format=%s main^").text(), "Merged r1-r2");
}
