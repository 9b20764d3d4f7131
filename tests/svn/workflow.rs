use super::START;
use crate::support::dump::Dump;
use crate::support::subversion::converted;
use crate::support::{FERRY, Place, codes, places};

fn two_authors() -> Place {
    let place = Place::new();
    let by_zoe: [(&str, &[u8]); 2] = [("svn:author", "zoë".as_bytes()), ("svn:date", b"2020-07-01T12:00:00.000000Z")];
    place.write(
        "in.dump",
        Dump::of(&[START, "cp trunk@1 tags/v%201"]).then_with("edit trunk/a 2; mkdir trunk/empty", &by_zoe).bytes(),
    );
    place
}

#[test]
fn inspect_tells_what_convert_will_do_and_its_files_change_nothing() {
    let place = two_authors();
    let shown = place.ferry("inspect in.dump --write-plan plan.toml --write-authors authors.txt").text();
    for line in [
        "format: svn, ",
        "Subversion dump of version 3, r0 to r3",
        "main line: /trunk",
        "tag folders: /tags/*",
        "tags: v_1",
        "authors: alice (1), zoë (1)",
        "note: empty folders (1); see --keep-empty-folders",
    ] {
        assert!(shown.contains(line), "{line} in {shown}");
    }
    assert_eq!(place.read("authors.txt"), "alice = alice <alice@localhost>\nzoë = zoë <zoë@localhost>\n".as_bytes());
    assert_eq!(
        place.ferry("inspect in.dump --json").json(),
        place.ferry("convert in.dump plain --json --report report.json").json()
    );
    assert_eq!(place.read("report.json"), place.read("plain/.git/ferry/report.json"));
    place.ferry("convert in.dump planned --plan plan.toml").ok();
    assert_eq!(place.at("planned").everything(), place.at("plain").everything());
    place.ferry("inspect in.dump --write-authors authors.txt").fails(1, "never overwritten");
}

#[test]
fn a_plan_is_followed_and_a_mistake_in_it_has_its_line() {
    let place = two_authors();
    place.write("files/people", "alice = Alice <alice@example.invalid>\n");
    place.write("files/plan", "\u{feff}# ours\r\nauthors = 'people'\r\nkeep-empty-folders = true\r\ngitignore = false\r\nsource-id = 'note'\r\n");
    place.ferry("convert in.dump out --plan files/plan --source-id trailer").ok();
    assert_eq!(place.at("out").git("log -1 --format=%an:%B main^").text(), "Alice:revision 1\n\nSource-Id: /trunk@1");
    assert!(place.has("out/empty/.gitkeep"));
    for (plan, message) in [
        ("\ntrunc = 'x'", "line 2: unknown key 'trunc'"),
        ("\n\ngitignore = 'yes'", "line 3: 'gitignore' has the wrong kind"),
        ("trunk = \n", "line 1: "),
        ("version = 2", "newer git-ferry"),
    ] {
        place.write("bad", plan);
        place.ferry("convert in.dump none --plan bad").fails(1, message);
    }
    place.ferry("convert in.dump none --encoding morse").fails(2, "unknown encoding 'morse'");
    assert!(!place.has("none"));
}

#[test]
fn an_authors_file_gives_names_and_zones_however_it_is_saved() {
    let place = two_authors();
    let text = "# people\r\n\r\nalice = Alice A <alice@example.invalid> -0330\r\nzoë = Zoë Z <zoe@example.invalid> Europe/Berlin";
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (number, saved) in
        [text.into(), utf16, text.chars().map(|letter| letter as u8).collect()].into_iter().enumerate()
    {
        place.write("authors", saved);
        let report = place
            .with("TZ", "Asia/Tokyo")
            .ferry(&format!("convert in.dump {number}.git --authors authors --json"))
            .json();
        let log = place.at(&format!("{number}.git")).git("log --format=%an,%aI").text();
        assert_eq!(log, "Zoë Z,2020-07-01T14:00:00+02:00\nAlice A,2019-12-31T20:31:00-03:30");
        assert_eq!(
            (codes(&report).contains(&"unmapped-author"), codes(&report).contains(&"authors-file-encoding")),
            (false, number == 2)
        );
    }
    place.write("authors", "alice = Alice <alice@example.invalid>");
    assert_eq!(
        places(&place.ferry("inspect in.dump --authors authors --json").json(), "unmapped-author"),
        "zoë = zoë <zoë@localhost>"
    );
}

#[test]
fn the_map_is_searched_from_either_side() {
    let place = two_authors();
    place.ferry("convert in.dump out").ok();
    let (repo, first) = (place.at("out"), place.at("out").id("main^"));
    assert_eq!(repo.ferry("map /trunk@1 @3").text(), format!("/trunk@1\t{first}\n/trunk@3\t{}", repo.id("main")));
    assert_eq!(repo.ferry(&format!("map {}", &first[..8])).text(), format!("/trunk@1\t{first}\n/tags/v 1@2\t{first}"));
    assert_eq!(repo.ferry("map --json /trunk@1").json(), serde_json::json!([{"source": "/trunk@1", "commit": first}]));
    repo.ferry("map /trunk@2").fails(1, "not in the map: /trunk@2");
    place.init("other").ferry("map").fails(1, "no revision map");
}

#[test]
fn source_ids_go_into_notes_and_references_are_rewritten() {
    let message = b"Undo r1 (not r0, r9, r2, xr1, r1.5, r1:2 or /r1).\n\nSigned-off-by: A <a@example.invalid>";
    let dump = Dump::of(&[START]).then_with("edit trunk/a 2", &[("svn:log", message)]).then("cp trunk@2 tags/v");
    let (repo, _) = converted(&dump, "--source-id note --rewrite-references");
    assert_eq!(
        repo.git("log -1 --format=%s").text(),
        format!("Undo {} (not r0, r9, r2, xr1, r1.5, r1:2 or /r1).", repo.id("main^"))
    );
    assert_eq!(repo.git("notes show main").text(), "Source-Id: /trunk@2\nSource-Id: /tags/v@3");
    let (repo, _) = converted(&dump, "--source-id trailer");
    assert!(repo.git("log -1 --format=%B").text().ends_with("invalid>\nSource-Id: /trunk@2"));
}

#[test]
fn a_dump_converts_to_a_stream_of_the_same_history() {
    let place = two_authors();
    for step in ["in.dump direct.git", "in.dump out.fi", "out.fi again.git"] {
        place.ferry(&format!("convert {step}")).ok();
    }
    assert_eq!((place.at("again.git").refs(), place.list("", "").len()), (place.at("direct.git").refs(), 4));
}

#[test]
fn the_sample_dump_gives_the_ids_that_it_always_has() {
    let place = Place::new();
    place.run(FERRY, &["convert", concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/sample.dump"), "out"], b"").ok();
    assert_eq!(place.at("out").everything(), include_str!("../../fixtures/sample.dump.ids").trim_end());
}
