//! Edit scripts that `diff` would not write, against `cvs checkout` and `co`.

use fastrand::Rng;

use super::*;

/// In the order of the file, each with the place of the revision that it is an edit of.
const REVISIONS: [(&str, usize); 7] =
    [("1.4", 0), ("1.3", 0), ("1.3.2.1", 1), ("1.3.2.2", 2), ("1.3.2.3", 3), ("1.2", 1), ("1.1", 5)];

/// Each revision has the tag `Tn`, after its place in [`REVISIONS`].
fn file_with_texts(texts: &[String]) -> String {
    let symbols = String::from_iter(REVISIONS.iter().enumerate().map(|(at, (number, _))| format!(" T{at}:{number}")));
    let mut file = format!("head 1.4;\naccess;\nsymbols{symbols};\nlocks; strict;\n");
    for (number, branches, next) in [
        ("1.4", "", "1.3"),
        ("1.3", "1.3.2.1", "1.2"),
        ("1.2", "", "1.1"),
        ("1.1", "", ""),
        ("1.3.2.1", "", "1.3.2.2"),
        ("1.3.2.2", "", "1.3.2.3"),
        ("1.3.2.3", "", ""),
    ] {
        file +=
            &format!("\n{number}\ndate 99.01.01.00.00.00; author a; state Exp;\nbranches {branches};\nnext {next};\n");
    }
    file += "\ndesc\n@@\n";
    for ((number, _), text) in REVISIONS.iter().zip(texts) {
        file += &format!("\n{number}\nlog\n@{number}\n@\ntext\n@{text}@\n");
    }
    file
}

/// Edits that are in order, of which the last may add a line without an end. Updates the number of lines.
fn random_script(random: &mut Rng, line_count: &mut usize) -> String {
    let mut script = String::new();
    for line in 0..=*line_count {
        if line > 0 && random.u8(..4) == 0 {
            script += &format!("d{line} 1\n");
            *line_count -= 1;
        }
        if random.u8(..3) == 0 {
            script += &format!("a{line} 2\n{}\n@@{}", random.lowercase(), random.lowercase());
            *line_count += 2;
            if random.bool() {
                break;
            }
            script.push('\n');
        }
    }
    script
}

#[test]
#[ignore = "needs CVS and RCS"]
fn lines_without_an_end_stay_lines_on_the_trunk_and_on_branches() {
    let place = module(&[]);
    for seed in seeds(12) {
        let mut random = Rng::with_seed(seed);
        let mut texts = vec![format!("a\nb\nc\nd{}", if random.bool() { "\n" } else { "" })];
        let mut line_counts = vec![4];
        for (_, base) in &REVISIONS[1..] {
            let mut line_count = line_counts[*base];
            texts.push(random_script(&mut random, &mut line_count));
            line_counts.push(line_count);
        }
        place.write(&format!("root/module/{seed},v"), file_with_texts(&texts));
    }
    let (git, _) = place.converted_module("out", "");
    git.assert_equals_exports(&place);
    for (at, (number, _)) in REVISIONS.iter().enumerate() {
        git.git(&format!("checkout -q T{at}")).ok();
        for seed in seeds(12) {
            let expected = place.tool("co", &format!("-q -p{number} root/module/{seed},v"), "").bytes();
            assert_eq!(git.read(&seed.to_string()), expected, "seed {seed}, {number}");
        }
    }
}

#[test]
#[ignore = "needs CVS"]
fn edits_that_only_cvs_takes_give_its_result() {
    let place = module(&[]);
    let texts =
        ["a\nb\nc\nd\n", "a3 1\nx\na1 1\ny\n", "a2 1\nz\nd2 1\n", "a1 2\nv\n", "a1 1\n", "d2 1\na1 1\nw\n", "d1 1\n"];
    place.write("root/module/odd,v", file_with_texts(&texts.map(String::from)));
    place.converted_module("out.git", "").0.assert_equals_exports(&place);
}

#[test]
fn a_wrong_text_of_the_first_release_stays_and_verify_names_it() {
    let place = Place::new();
    let archive = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/first-release/rcs-unended-line.tar.gz");
    place.run("tar", &["xzf", archive], b"").ok();
    let git = place.at("out.git");
    let tag = git.id("OLD");
    place.ferry("verify module out.git").fails(1, "the first release got this wrong");

    place.write("module/new,v", rcs_file("", "1.1 0 later a").replace("date 99.", "date 2021."));
    let report = place.ferry("convert module out.git --json").json();
    assert!(places(&report, "first-release-fault").starts_with("colours:1.1: "));
    assert_eq!([git.id("OLD"), git.files("main")], [tag, "colours new".into()]);
    place.ferry("verify module out.git").fails(1, "colours:1.1");

    place.ferry("convert module new.git").ok();
    assert_eq!(place.at("new.git").git("show OLD:colours").text(), "red\noliveblue\nblack");
}
