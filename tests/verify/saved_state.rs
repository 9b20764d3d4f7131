//! A damaged file in `ferry/` is built again, or the error says how.

use super::report::dump_of;
use super::with_sample;
use crate::support::{Place, places};

fn flip_a_late_byte(mut bytes: Vec<u8>) -> Vec<u8> {
    let at = bytes.len() - 3;
    bytes[at] = if bytes[at] == b'1' { b'2' } else { b'1' };
    bytes
}

fn halved_at_a_line(bytes: Vec<u8>) -> Vec<u8> {
    let half = &bytes[..bytes.len() / 2];
    half[..half.iter().rposition(|&byte| byte == b'\n').map_or(half.len(), |at| at + 1)].to_vec()
}

#[test]
fn the_record_the_map_and_the_saved_source_are_built_again() {
    let damages: [fn(Vec<u8>) -> Vec<u8>; 3] = [flip_a_late_byte, halved_at_a_line, |_| Vec::new()];
    for (file, options) in [
        ("state.json", ""),
        ("map", ""),
        ("source.zst", ""),
        ("unshaped/ferry/state.json", "--to-subdirectory-filter moved"),
        ("unshaped/ferry/source.zst", "--to-subdirectory-filter moved"),
    ] {
        let place = Place::new();
        place.write("2.dump", dump_of(&[("ann", "one"), ("ann", "two")]));
        place.write("3.dump", dump_of(&[("ann", "one"), ("ann", "two"), ("ann", "three")]));
        place.ferry(&format!("convert 3.dump fresh.git {options}")).ok();
        for (number, damage) in damages.iter().enumerate() {
            let result = format!("{number}.git");
            place.ferry(&format!("convert 2.dump {result} {options}")).ok();
            let path = format!("{result}/ferry/{file}");
            place.write(&path, damage(place.read(&path)));

            let report = place.ferry(&format!("convert 3.dump {result} {options} --json")).json();
            assert!(places(&report, "rebuilt-state").ends_with(file));
            assert_eq!(place.at(&result).refs(), place.at("fresh.git").refs());
            place.ferry(&format!("verify 3.dump {result}")).ok();
        }
    }
}

#[test]
fn without_its_map_a_run_still_rewrites_nothing() {
    let place = Place::new();
    place.write("a.dump", dump_of(&[("ann", "one")]));
    place.write("changed.dump", dump_of(&[("ann", "edited")]));
    place.ferry("convert a.dump out.git").ok();
    let refs = place.at("out.git").refs();
    place.write("out.git/ferry/map", "");
    place.write("out.git/ferry/source.zst", "");
    place.ferry("convert changed.dump out.git").fails(1, "would be force-updated, but ferry/map is damaged");
    assert_eq!(place.at("out.git").refs(), refs);
}

#[test]
fn commands_that_only_read_say_how_to_rebuild() {
    for file in ["state.json", "map", "plan.toml", "authors.txt"] {
        let place = with_sample();
        place.write("authors.txt", "ann = Ann <ann@example.invalid>\n");
        place.ferry("convert sample.dump out.git --authors authors.txt").ok();
        place.write(&format!("out.git/ferry/{file}"), "\0damaged\n");
        place.ferry("verify sample.dump out.git").fails(1, file).fails(1, "`git-ferry convert`");
    }

    let place = with_sample();
    place.ferry("convert sample.dump out.git").ok();
    place.write("out.git/ferry/map", halved_at_a_line(place.read("out.git/ferry/map")));
    place.at("out.git").ferry("map").fails(1, "ferry/map is damaged");
}

#[test]
fn lost_objects_of_the_saved_state_get_a_way_out_that_works() {
    let revision = |number: u32| {
        format!("Revision-number: {number}\nProp-content-length: 10\nContent-length: 10\n\nPROPS-END\n\n")
    };
    let mut dump = format!("SVN-fs-dump-format-version: 2\n\n{}", revision(1));
    for project in ["app", "lib"] {
        dump += &format!("Node-path: {project}\nNode-kind: dir\nNode-action: add\n\n");
        dump += &format!("Node-path: {project}/file\nNode-kind: file\nNode-action: add\n");
        dump += &format!("Text-content-length: 4\nContent-length: 4\n\n{project}\n\n");
    }
    let place = Place::new();
    place.write("1.dump", &dump);
    let copy = "Node-path: app/copy\nNode-kind: file\nNode-action: add\nNode-copyfrom-rev: 1\nNode-copyfrom-path: lib/file\n\n";
    place.write("2.dump", format!("{dump}{}{copy}", revision(2)));
    place.write("increment.dump", format!("SVN-fs-dump-format-version: 2\n\n{}{copy}", revision(2)));

    // The other project's file is put aside, and the second revision needs it.
    place.ferry("convert 1.dump out.git --project app").ok();
    place.write(&place.list("out.git/ferry/objects/pack", ".pack")[0], "damaged");
    place
        .ferry("convert increment.dump out.git --project app")
        .fails(1, "source.zst, and convert the whole source again");

    std::fs::remove_dir_all(place.path.join("out.git/ferry/objects")).unwrap();
    std::fs::remove_file(place.path.join("out.git/ferry/source.zst")).unwrap();
    place.ferry("convert 2.dump out.git --project app").ok();
    assert_eq!(place.at("out.git").git("show main:copy").text(), "lib");
}

#[test]
fn a_broken_unshaped_copy_gets_a_way_out_that_works() {
    let place = with_sample();
    let command = "convert sample.dump out.git --to-subdirectory-filter moved";
    place.ferry(command).ok();
    let refs = place.at("out.git").refs();
    for file in ["HEAD", "config", "packed-refs"] {
        place.write(&format!("out.git/ferry/unshaped/{file}"), "[damaged");
        place.ferry(command).fails(1, "unshaped, and convert the whole source again");
        std::fs::remove_dir_all(place.path.join("out.git/ferry/unshaped")).unwrap();
        place.ferry(command).ok();
        assert_eq!(place.at("out.git").refs(), refs);
    }
}
