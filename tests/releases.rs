//! Converting release archives, against the tools that make and unpack them.

use crate::support::injected_bugs::{ALL_BUGS, assert_verify_catches};
use crate::support::{Place, codes, places};

#[track_caller]
fn shell(place: &Place, script: &str) {
    place.run("sh", &["-ec", script], b"").ok();
}

#[track_caller]
fn converted(place: &Place, options: &str) -> (Place, serde_json::Value) {
    let report = place.ferry(&format!("convert all out.git --json {options}")).json();
    place.ferry("verify all out.git").ok();
    place.at("out.git").assert_sound();
    (place.at("out.git"), report)
}

#[test]
#[ignore = "needs zip and the compressors"]
fn every_form_gives_the_tree_that_git_sees_in_the_unpacked_files() {
    let place = Place::new();
    let (work, mut random) = (place.init("work"), fastrand::Rng::with_seed(1));
    let words: Vec<String> = (0..3000).map(|_| (0..random.u8(2..9)).map(|_| random.lowercase()).collect()).collect();
    work.write("p/words", String::from_iter((0..60_000).map(|_| words[random.usize(..words.len())].clone() + " ")));
    work.write("p/noise", Vec::from_iter((0..90_000).map(|_| random.u8(..))));
    work.write(&format!("p/{}/Größe", "long".repeat(40)), "");
    shell(&work, "cd p; echo run > tool; chmod +x tool; ln tool hard; ln -s tool soft; mkdir ../../all");
    let forms =
        ["gzip gz", "bzip2 bz2", "xz xz", "lzma lzma", "lzip lz", "zstd zst", "compress Z", "zip", "folder", "plain"];
    let mut trees = Vec::new();
    for (number, form) in (5..).zip(forms) {
        let name = format!("../all/p-1.{number}");
        let pack = match form.split_once(' ') {
            Some((program, ending)) => {
                format!("tar -c --format={} p | {program} > {name}.tar.{ending}", ["gnu", "pax"][number % 2])
            }
            None if form == "zip" => format!("zip -qry {name}.zip p"),
            None if form == "folder" => format!("cp -a p {name}"),
            None => format!("tar -cf {name}.tar -C p ."),
        };
        shell(
            &work,
            &format!(
                "echo {number} > p/v{number}; rm -f p/v{}; find p -exec touch -h -d @{number}00000000 {{}} +; {pack}",
                number - 2
            ),
        );
        work.git("add -A").ok();
        trees.push(format!("p-1.{number},{number}00000000,{}", work.git("write-tree --prefix=p/").text()));
    }
    let (git, _) = converted(&place, "");
    assert_eq!(git.git("log --reverse --format=%s,%at,%T").text(), trees.join("\n"));
    assert_eq!(git.id("1.9"), git.id("1.10~"));
    place.ferry("-c core.bigFileThreshold=1000 --threads 1 convert all streamed.git").ok();
    assert_eq!(place.at("streamed.git").everything(), git.everything());
}

fn with_releases(versions: &str) -> Place {
    let place = Place::new();
    add_releases(&place, versions);
    place
}

fn add_releases(place: &Place, versions: &str) {
    shell(
        place,
        &format!("mkdir -p all p; for v in {versions}; do echo $v > p/version; tar -czf all/p-$v.tar.gz p; done"),
    );
}

#[test]
fn a_later_release_continues_and_the_plan_can_place_an_earlier_one() {
    let place = with_releases("1.0 1.0rc1");
    converted(&place, "");
    add_releases(&place, "2.0");
    assert_eq!(converted(&place, "").1["new_commits"], 1);
    add_releases(&place, "1.1");
    place.ferry("convert all out.git").fails(1, "p-1.1.tar.gz belongs before");
    let order = ["1.0rc1", "1.0", "2.0", "1.1"].map(|version| format!("--release p-{version}.tar.gz")).join(" ");
    assert_eq!(converted(&place, &order).0.git("log --format=%s").text(), "p-1.1\np-2.0\np-1.0\np-1.0rc1");
    place.ferry("convert all new.git --release absent").fails(1, "'absent' is not in this folder");
}

#[test]
fn what_git_cannot_hold_is_reported() {
    let place = with_releases("1");
    shell(
        &place,
        "cp -r p all/p-1; touch all/p-1.tar.gz.asc; mkdir p/empty p/.git; mkfifo p/pipe; echo token > p/.git/config; touch p/escape ._p",
    );
    shell(&place, "tar -cPf all/p-2.tar --transform 's,p/escape,p/../../escape,' ._p p");
    let (git, report) = converted(&place, "");
    assert_eq!(git.files("main"), "version");
    let said = ["release-repeated", "release-passed-over", "empty-folder", "release-special-file"]
        .map(|code| places(&report, code));
    assert_eq!(said, ["p-1", "p-1.tar.gz.asc", "p-2.tar: p/empty", "p-2.tar: p/pipe"]);
    assert!(codes(&report).contains(&"forbidden-path"));
    assert!(!git.git("cat-file --batch --batch-all-objects").text().contains("token"));
}

#[test]
fn holes_are_filled_in_every_format() {
    let place = with_releases("1");
    shell(&place, "truncate -s 70000 p/holes; echo middle >> p/holes; truncate -s 300000 p/holes");
    for (version, format) in (2..).zip(["gnu", "posix --sparse-version=0.0", "posix --sparse-version=0.1", "posix"]) {
        shell(&place, &format!("tar -cSf all/p-{version}.tar --format={format} p"));
        assert!(place.read(&format!("all/p-{version}.tar")).len() < 70_000);
        assert!(converted(&place, "").0.git("show main:holes").bytes() == place.read("p/holes"), "{format}");
    }
}

#[test]
fn an_archive_that_is_cut_short_or_damaged_is_refused() {
    let place = with_releases("1");
    shell(&place, "tar -cf whole.tar p");
    let (packed, plain) = (place.read("all/p-1.tar.gz"), place.read("whole.tar"));
    let flipped = |at: usize| [&packed[..at], &[!packed[at]], &packed[at + 1..]].concat();
    for damaged in [
        &plain[..1536],
        &plain[..1025],
        &packed[..packed.len() - 1],
        &flipped(packed.len() - 6),
        &flipped(40),
        b"",
        b"<html>",
    ] {
        place.write("all/p-2.tgz", damaged);
        place.ferry("convert all out.git").fails(1, "p-2.tgz").fails(1, "--skip-damaged");
        assert!(!place.has("out.git"));
    }
}

#[test]
fn labels_padding_and_names_with_line_ends_are_read() {
    let place = with_releases("1");
    place.write(&format!("p/{}\nrest", "long".repeat(30)), "odd");
    shell(&place, "tar -cf - -V label p | gzip > all/p-2.tgz; head -c 999 /dev/zero >> all/p-2.tgz");
    shell(&place, "tar -cf - --format=posix p | bzip2 > all/p-3.tbz; head -c 9 /dev/zero >> all/p-3.tbz");
    let git = converted(&place, "").0;
    assert_eq!([git.id("2^{tree}"), git.id("3^{tree}")], [&place.tree_in("p", "")[..]; 2]);
}

#[test]
fn verify_catches_bugs_in_the_importer() {
    let place = with_releases("1.0 1.1 1.2");
    assert_verify_catches(&place, "all", &ALL_BUGS);
    let verdict = place.ferry("verify all plain-sound.git --json").json();
    assert_eq!(verdict["not_checked"], serde_json::json!([]));
}

#[test]
fn a_damaged_archive_is_skipped_or_gives_way_to_another_form() {
    let place = with_releases("1 2 3 4");
    let sound = place.read("all/p-2.tar.gz");
    place.write("all/p-2.tar.gz", &sound[..sound.len() - 1]);
    place.write("all/p-3.tar", "<html>");
    let (git, report) = converted(&place, "--skip-damaged");
    assert_eq!(git.git("tag").text(), "1\n3\n4");
    assert_eq!(places(&report, "damaged").lines().count(), 2);
    assert!(place.ferry("verify all out.git --json").json()["not_checked"].to_string().contains("p-2.tar.gz"));

    add_releases(&place, "5");
    assert_eq!(converted(&place, "--skip-damaged").1["new_commits"], 1);
    place.write("all/p-2.tar.gz", sound);
    place.ferry("convert all out.git --skip-damaged").fails(1, "p-2.tar.gz belongs before");
}

#[test]
#[ignore = "needs the compressors"]
fn bytes_after_the_compressed_data_are_reported_but_a_damaged_member_is_refused() {
    for program in ["gzip", "bzip2", "xz", "zstd", "lzip"] {
        let place = with_releases("1");
        shell(&place, &format!("tar -c p | {program} > all/p-2.tgz; printf '\\0\\0\\0signed' >> all/p-2.tgz"));
        let (git, report) = converted(&place, "");
        assert_eq!(git.id("2^{tree}"), git.id("1^{tree}"));
        assert_eq!(places(&report, "trailing-bytes"), "p-2.tgz: 9 bytes");

        // A stream that lacks its second half looks whole.
        let compressed = |branch: &str| place.tool(program, "-c", crate::support::commit(branch, "")).bytes();
        let (first, second) = (compressed("one"), compressed("two"));
        let report = place.ferry_with("convert - both.git --json", [&first[..], &second, b"signed"].concat()).json();
        assert_eq!(report["branches"], serde_json::json!(["one", "two"]));
        assert_eq!(places(&report, "trailing-bytes"), "standard input: 6 bytes");
        let wiped = if program == "zstd" { 1 } else { 8 };
        let damaged = [&first[..], &vec![0; wiped], &second[wiped..]].concat();
        place.ferry_with("convert - half.git", damaged).fails(1, "the next one is damaged");
    }
}

/// An empty member of a zip file. Its header's own time is noon on 1 January 2020.
#[derive(Default)]
struct ZipMember<'a> {
    name: &'a [u8],
    is_from_dos: bool,
    local_extra: Vec<u8>,
    central_extra: Vec<u8>,
}

impl ZipMember<'_> {
    fn to_archive(&self) -> Vec<u8> {
        let two_bytes = |number: usize| (number as u16).to_le_bytes();
        let common = [&b"\x0a\0\0\0\0\0\0\x60\x21\x50"[..], &[0; 12], &two_bytes(self.name.len())].concat();
        let local =
            [b"PK\x03\x04", &common[..], &two_bytes(self.local_extra.len()), self.name, &self.local_extra].concat();
        let made_by = [20, if self.is_from_dos { 0 } else { 3 }];
        let lengths = [&two_bytes(self.central_extra.len())[..], &[0; 14]].concat();
        let central = [b"PK\x01\x02", &made_by[..], &common, &lengths, self.name, &self.central_extra].concat();
        let end = [
            &b"PK\x05\x06\0\0\0\0\x01\0\x01\0"[..],
            &two_bytes(central.len()),
            &[0; 2],
            &two_bytes(local.len()),
            &[0; 4],
        ];
        [local, central, end.concat()].concat()
    }

    #[track_caller]
    fn converted(&self) -> Place {
        let place = Place::new();
        place.write("all/p-1.zip", self.to_archive());
        converted(&place, "").0
    }
}

fn extra_field(id: u16, data: &[&[u8]]) -> Vec<u8> {
    let data = data.concat();
    [&id.to_le_bytes()[..], &(data.len() as u16).to_le_bytes(), &data].concat()
}

#[test]
fn every_field_with_an_exact_time_gives_the_date() {
    let exact: u32 = 1_577_872_800;
    let seconds = exact.to_le_bytes();
    let ticks = ((u64::from(exact) + 11_644_473_600) * 10_000_000).to_le_bytes();
    let date = |member: ZipMember<'_>| member.converted().git("log --format=%at").text();
    for field in [
        extra_field(0x5455, &[b"\x01", &seconds]),
        extra_field(0x5855, &[&[0; 4], &seconds]),
        extra_field(0x000d, &[&[0; 4], &seconds, &[0; 4]]),
        extra_field(0x000a, &[&[0; 4], &extra_field(1, &[&ticks, &[0; 16]])]),
    ] {
        assert_eq!(date(ZipMember { name: b"a", local_extra: field.clone(), ..Default::default() }), exact.to_string());
        assert_eq!(date(ZipMember { name: b"a", central_extra: field, ..Default::default() }), exact.to_string());
    }
    assert_eq!(date(ZipMember { name: b"a", ..Default::default() }), (exact + 7200).to_string());
    let before_1970 = extra_field(0x5455, &[b"\x01", &(-5i32).to_le_bytes()]);
    assert_eq!(date(ZipMember { name: b"a", central_extra: before_1970, ..Default::default() }), "0");
}

#[test]
fn names_in_a_zip_file_are_those_of_unzip() {
    let name = |member: ZipMember<'_>| member.converted().git("ls-tree -rz --name-only main").text().replace('\0', "");
    assert_eq!(name(ZipMember { name: b"a\\b\\c", ..Default::default() }), "a\\b\\c");
    assert_eq!(name(ZipMember { name: b"a\\b\\c", is_from_dos: true, ..Default::default() }), "b/c");
    assert_eq!(name(ZipMember { name: b"a/b\\c", is_from_dos: true, ..Default::default() }), "b\\c");

    let mut crc = flate2::Crc::new();
    crc.update(b"caf?");
    let unicode = extra_field(0x7075, &[b"\x01", &crc.sum().to_le_bytes(), "café".as_bytes()]);
    assert_eq!(name(ZipMember { name: b"caf?", central_extra: unicode.clone(), ..Default::default() }), "café");
    assert_eq!(name(ZipMember { name: b"renamed", central_extra: unicode, ..Default::default() }), "renamed");
}

#[test]
fn a_destination_of_the_first_release_keeps_its_misread_zip_files() {
    let place = Place::new();
    place.tool("tar", "-xzf -", include_bytes!("../fixtures/first-release/zip.tar.gz")).ok();
    let git = place.at("out.git");
    let before = git.id("main");
    add_releases(&place, "3");
    let report = place.ferry("convert all out.git --json").json();
    assert_eq!(git.id("main~"), before);
    assert_eq!(places(&report, "first-release-fault").lines().count(), 2);

    let verdict = place.ferry("verify all out.git --json");
    assert!(verdict.code == 1 && verdict.stdout.to_string().contains("the first release got this wrong"));
}

#[test]
fn an_extra_field_that_is_too_short_is_passed_over() {
    let exact = extra_field(0x5855, &[&[0; 4], &1_000_000u32.to_le_bytes()]);
    for id in [0x5455, 0x7075, 0x6375, 0xd935, 0xa11e, 0x000a] {
        let fields = [extra_field(id, &[]), exact.clone()].concat();
        let member = ZipMember { name: b"a", local_extra: fields.clone(), central_extra: fields, is_from_dos: false };
        assert_eq!(member.converted().git("log --format=%at").text(), "1000000", "{id:x}");
    }
}

#[test]
fn verify_passes_a_sixtieth_second_and_a_folders_attribute_on_a_file() {
    let mut archive = ZipMember { name: b"a", is_from_dos: true, ..Default::default() }.to_archive();
    let central_header = 31;
    archive[central_header + 12] = 30;
    archive[central_header + 38] = 0x10;
    let place = Place::new();
    place.write("all/p-1.zip", archive);
    assert_eq!(converted(&place, "").0.git("log --format=%at").text(), "1577880058");
}

#[test]
fn a_folder_whose_name_is_there_in_two_encodings_is_listed_as_not_checked() {
    let place = Place::new();
    let members = r#"mkdir all p; touch p/a p/b p/c; l=$(printf 'd\351'); u=$(printf 'd\303\251')"#;
    shell(&place, &format!(r#"{members}; tar -cf all/p-1.tar --transform "s,/a,/$l/a,;s,/b,/$u/b," p"#));
    let (git, _) = converted(&place, "--path-encoding latin1");
    assert_eq!(git.git("ls-tree -rz --name-only main").text(), "c\0dé/a\0dé/b\0");
    assert!(place.ferry("verify all out.git --json").text().contains("in several encodings"));
}

#[test]
fn signatures_and_checksums_need_no_decision() {
    let place = with_releases("1");
    let attention = || {
        let report = converted(&place, "").1;
        let mut findings = report["findings"].as_array().unwrap().iter();
        findings.find(|finding| finding["code"] == "release-passed-over").unwrap()["attention"].clone()
    };
    shell(&place, "cd all; touch p-1.tar.gz.asc p-1.tar.gz.sha256sum SHA512SUMS");
    assert_eq!(attention(), "routine");
    shell(&place, "touch all/p-2.7z");
    assert_eq!(attention(), "decision");
}
