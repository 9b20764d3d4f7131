use bstr::ByteSlice;

use super::START;
use crate::support::dump::{Dump, random_dump};
use crate::support::subversion::converted;
use crate::support::{Place, places, seeds};

#[test]
#[ignore = "needs Subversion"]
fn random_histories_equal_subversions_own_by_every_route() {
    for seed in seeds(5) {
        println!("seed {seed}");
        let (dump, place) = (random_dump(seed, 50), Place::new());
        let expected = converted(&dump, "").0;
        let svn = place.svn_load("repo", "", &dump.bytes());
        expected.assert_equals_checkouts(&svn, 1);
        place.write("full", svn.tool("svnadmin", "dump -q .", "").bytes());
        place.write("deltas", svn.tool("svnadmin", "dump -q --deltas .", "").bytes());
        for (number, options) in [
            "repo",
            "full",
            "deltas",
            "--threads 1 repo",
            "-c core.bigFileThreshold=20 convert deltas",
            "-c core.bigFileThreshold=20 convert repo",
        ]
        .into_iter()
        .enumerate()
        {
            place
                .ferry(&format!("{}{options} {number}.git", if options.contains("convert") { "" } else { "convert " }))
                .ok();
            assert_eq!(place.at(&format!("{number}.git")).everything(), expected.everything(), "{options}");
        }
        place.ferry("verify repo 1.git").ok();
        for (first, last) in [(0, 7), (8, 30), (25, 31), (32, 50)] {
            place
                .ferry_with(
                    "convert - pieces.git",
                    svn.tool("svnadmin", &format!("dump -q --deltas --incremental -r {first}:{last} ."), "").bytes(),
                )
                .ok();
        }
        assert_eq!(place.at("pieces.git").everything(), expected.everything());
    }
}

#[test]
#[ignore = "needs Subversion"]
fn every_fsfs_format_is_read_loose_and_packed() {
    let long = "many lines of text, for more than one window\n".repeat(6000);
    let dump =
        random_dump(9, 30).then(&format!("add trunk/long {long}")).then(&format!("edit trunk/long a new start {long}"));
    let expected = converted(&dump, "").0.everything();
    let settings = "[deltification]\ncompression = zlib\n[packed-revprops]\ncompress-packed-revprops = true\nrevprop-pack-size = 1\n[io]\nl2p-page-size = 4\n";
    let cases = [
        ("1.1", 1, ""),
        ("1.4", 2, ""),
        ("1.5", 3, ""),
        ("1.6", 4, ""),
        ("1.8", 6, ""),
        ("1.9", 7, ""),
        ("1.9", 7, "physical"),
        ("1.10", 8, ""),
        ("1.10", 8, "tuned"),
    ];
    for (version, format, variant) in cases {
        println!("{version} {variant}");
        let place = Place::new();
        place
            .tool(
                "svnadmin",
                &format!("create --compatible-version {} repo", if variant == "physical" { "1.8" } else { version }),
                "",
            )
            .ok();
        if variant == "physical" {
            place.tool("svnadmin", "upgrade repo", "").ok();
        }
        place.write("repo/db/format", place.read("repo/db/format").replace("sharded 1000", "sharded 7"));
        if variant == "tuned" {
            place.write("repo/db/fsfs.conf", settings);
        }
        let svn = place.svn_load("repo", "", &dump.bytes());
        for name in ["loose.git", "packed.git"] {
            let report = place.ferry(&format!("convert repo {name} --json")).json();
            assert!(
                variant == "physical" || report["source"][0].as_str().unwrap().contains(&format!("format {format},")),
                "{report}"
            );
            assert_eq!(place.at(name).everything(), expected);
            place.ferry(&format!("verify repo {name}")).ok();
            svn.tool("svnadmin", "pack -q .", "");
        }
        assert_eq!(svn.has("db/revs/1.pack"), format >= 4);
    }
}

#[test]
#[ignore = "needs Subversion"]
fn a_damaged_repository_gives_an_error_or_the_same_result() {
    let (dump, place) = (random_dump(3, 12), Place::new());
    let (svn, expected) = (place.svn_load("repo", "", &dump.bytes()), converted(&dump, "").0);
    let mut refused = 0;
    for seed in seeds(60) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let path = format!("db/revs/0/{}", rng.usize(1..=12));
        let (sound, name) = (svn.read(&path), format!("{seed}.git"));
        let mut damaged = sound.clone();
        damaged[rng.usize(..sound.len())] ^= 1 << rng.u8(..8);
        svn.write(&path, damaged);
        match place.ferry(&format!("convert repo {name}")).code {
            0 => assert!(
                place.at(&name).everything() == expected.everything()
                    || place.ferry(&format!("verify repo {name}")).code == 1,
                "seed {seed}"
            ),
            code => refused += (code == 1 && !place.has(&name)).then_some(1).unwrap(),
        }
        svn.write(&path, sound);
    }
    assert!(refused > 0);
}

#[test]
fn old_and_joined_dumps_are_read() {
    let dump = Dump::of(&[START, "edit trunk/a 2"]);
    let (repo, _) = converted(&dump, "");
    let place = repo.at("..");
    place.ferry_with("convert - joined.git", [dump.part(0, 1), dump.part(2, 2)].concat()).ok();
    assert_eq!(place.at("joined.git").everything(), repo.everything());

    let node = "Node-path: /run\nNode-kind: file\nNode-action: add\nContent-length: 39\n\nK 14\nsvn:executable\nV 1\n*\nPROPS-END\nhi\n\n";
    place
        .ferry_with(
            "convert - old",
            format!("SVN-fs-dump-format-version: 1\n\nRevision-number: 1\nContent-length: 10\n\nPROPS-END\n\n{node}"),
        )
        .ok();
    assert_eq!(
        [place.at("old").git("ls-tree --format=%(objectmode):%(path) main").text().into_bytes(), place.read("old/run")],
        [&b"100755:run"[..], b"hi\n"]
    );
}

#[test]
fn edits_by_hand_that_subversion_would_load_are_read() {
    let (dump, place) = (Dump::of(&[START, "edit trunk/a the text"]), Place::new());
    let with_md5 = "Text-content-md5: 9d54f4c0c77def4be7880a85991b04c5\nText-content-length: 8";
    let edited = (dump.bytes().replace("Prop-content-length: ", "Prop-content-length: 1"))
        .replace("Revision-number: 2", " # A remark\nRevision-number: 2")
        .replace("Text-content-length: 8", with_md5);
    let sha1_at = edited.rfind("sha1: ").unwrap() + "sha1: ".len();
    place.write("in.dump", [&edited[..sha1_at], b"0000", &edited[sha1_at + 4..]].concat());
    assert_eq!(places(&place.ferry("convert in.dump out --json").json(), "stale-sha1"), "/trunk/a@2");
    place.ferry("verify in.dump out").ok();
    assert_eq!(place.at("out").everything(), converted(&dump, "").0.everything());
}

#[test]
fn irregular_records_are_read_as_svnadmin_loads_them() {
    let added = "Node-path: trunk/new\nNode-kind: file\nNode-action: add\n";
    let copied = "Node-path: trunk/copy\nNode-action: add\nNode-copyfrom-rev: 1\nNode-copyfrom-path: trunk/new\n\n";
    for (records, files) in [
        ("Node-path: gone/file\nNode-kind: file\nNode-action: change\n\n".to_owned(), "a sub/b"),
        ("Node-path: trunk/new\nNode-action: add\n\nNode-path: trunk/a\nNode-action: replace\n\n".into(), "sub/b"),
        (format!("Node-path: trunk/first\n{added}\n"), "a new sub/b"),
        (added.into(), "a new sub/b"),
        (
            format!("{added}Text-content-md5: {:032}\nText-content-sha1: x\nText-content-length: 1\n\n1\n", 0),
            "a new sub/b",
        ),
        (format!("{added}Prop-content-length: 12\n\nK 1\na\nV 1\nb\n\n"), "a new sub/b"),
        (
            format!("Revision-number: 3\nProp-content-length: 10\nContent-length: 12\n\nPROPS-END\nxx\n{added}\n"),
            "a new sub/b",
        ),
        (
            format!("Revision-number: 0\n\nRevision-number: 1\n\n{added}\nRevision-number: 2\n\n{copied}"),
            "a copy new sub/b",
        ),
    ] {
        let place = Place::new();
        place.write("in.dump", [Dump::of(&[START, ""]).bytes(), records.clone().into()].concat());
        place.ferry("convert in.dump out.git").ok();
        place.ferry("verify in.dump out.git").ok();
        assert_eq!(place.at("out.git").files("main"), files, "{records}");
    }
}

#[test]
#[ignore = "needs Subversion"]
fn a_repository_that_is_packed_while_it_is_read_gives_the_same_result() {
    let dump = random_dump(4, 40);
    let place = Place::new();
    place.tool("svnadmin", "create repo", "").ok();
    place.write("repo/db/format", place.read("repo/db/format").replace("sharded 1000", "sharded 7"));
    let svn = place.svn_load("repo", "", &dump.bytes());

    // The UUID is read after the repository has been opened. As a named pipe, it holds the reader there.
    let uuid = svn.read("db/uuid");
    std::fs::rename(svn.path.join("db/uuid"), svn.path.join("uuid")).unwrap();
    svn.tool("mkfifo", "db/uuid", "").ok();
    std::thread::scope(|scope| {
        let conversion = scope.spawn(|| place.ferry("convert repo out.git"));
        let mut pipe = std::fs::File::options().write(true).open(svn.path.join("db/uuid")).unwrap();
        std::fs::rename(svn.path.join("uuid"), svn.path.join("db/uuid")).unwrap();
        let packed = svn.tool("svnadmin", "pack -q .", "");
        std::io::Write::write_all(&mut pipe, &uuid).unwrap();
        drop(pipe);
        packed.ok();
        conversion.join().unwrap().ok();
    });
    assert!(svn.has("db/revs/1.pack"));
    assert_eq!(place.at("out.git").everything(), converted(&dump, "").0.everything());
}

#[test]
fn a_bad_dump_gets_an_error_with_its_place_and_leaves_nothing() {
    let dump = Dump::of(&[START, "edit trunk/a the text"]);
    let bytes = dump.bytes();
    for (damaged, message) in [
        (bytes.replace("the text", "the tExt"), "/trunk/a@2: checksum mismatch"),
        (bytes[..bytes.len() - 5].to_vec(), "/trunk/a@2: the dump ends in the middle"),
        (
            bytes.replace("Text-content-length: 8\nContent-length: 8", "Text-content-length: 999999999999999"),
            "ends in the middle",
        ),
        (bytes.replace("\n", "\r\n"), "CRLF"),
        (bytes.replace("version: 3", "version: 4"), "version 1, 2 or 3"),
        (bytes.replace("Node-action: change", "Node-action: juggle"), "bad Node-action: juggle"),
        (dump.part(2, 2), "this dump is incremental"),
        (dump.clone().then("cp gone@1 here").bytes(), "/here@3: it is copied from /gone@1, which does not exist"),
        (dump.clone().then("add no/folder 1").bytes(), "its folder does not exist"),
    ] {
        let place = Place::new();
        place.ferry_with("convert - out", damaged).fails(1, message).fails(1, "standard input: ");
        assert_eq!(place.list("", ""), [""; 0]);
    }
}

#[test]
fn no_damage_to_a_dump_makes_a_broken_repository() {
    let (bytes, place) = (random_dump(1, 8).bytes(), Place::new());
    for seed in seeds(60) {
        let (mut rng, mut damaged) = (fastrand::Rng::with_seed(seed), bytes.clone());
        let at = rng.usize(..damaged.len());
        damaged
            .splice(at..(at + rng.usize(..3)).min(bytes.len()), ["", "9", "\n", "/", "\u{e9}"][rng.usize(..5)].bytes());
        match place.ferry_with(&format!("convert - {seed}.git"), damaged).code {
            0 => place.at(&format!("{seed}.git")).assert_sound(),
            code => assert_eq!(code, 1),
        }
    }
}

#[test]
fn a_working_copy_or_a_bdb_repository_is_told_what_to_give() {
    let place = Place::new();
    place.write("copy/.svn/wc.db", "");
    place.write("bdb/format", "5\n");
    place.write("bdb/db/fs-type", "bdb\n");
    place.ferry("convert copy out").fails(1, "working copy").fails(1, "svn info");
    place.ferry("inspect bdb").fails(1, "Berkeley DB").fails(1, "svnadmin dump");
}

#[test]
fn a_dump_of_version_0_is_read() {
    let place = Place::new();
    place.write("in.dump", Dump::of(&[START]).bytes().replace("format-version: 3", "format-version: 0"));
    place.ferry("convert in.dump out").ok();
    place.ferry("verify in.dump out").ok();
    assert_eq!(place.at("out").files("main"), "a sub/b");
}
