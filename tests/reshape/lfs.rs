//! In every commit, attributes cover the pointers of Git LFS and nothing else. Git itself is asked.

use bstr::ByteSlice;

use super::reshaped;
use crate::support::{Place, codes, commit, inline, places, seeds};

const LFS: &str = "filter=lfs diff=lfs merge=lfs -text";

fn pointer(number: usize) -> String {
    format!("version https://git-lfs.github.com/spec/v1\noid sha256:{number:064x}\nsize 5\n")
}

fn covered_files(repo: &Place, commit: &str, config: &str) -> Vec<String> {
    let files = repo.git(&format!("ls-tree -rz --name-only {commit}")).bytes();
    let answers = repo.git_with(&format!("-c {config} check-attr -z --stdin --source {commit} filter"), files).bytes();
    let fields: Vec<&[u8]> = answers.split_str("\0").collect();
    fields.chunks_exact(3).filter(|it| it[2] == b"lfs").map(|it| it[0].to_str_lossy().into_owned()).collect()
}

#[track_caller]
fn assert_just_pointers_are_covered(repo: &Place, what: &str) {
    for commit in repo.git("rev-list --all").text().lines() {
        let found = repo.git(&format!("grep -lz git-lfs.github.com {commit}")).stdout.to_string();
        let pointers: Vec<&str> = found.split_terminator('\0').map(|line| &line[commit.len() + 1..]).collect();
        for config in ["core.ignoreCase=false", "core.ignoreCase=true"] {
            assert_eq!(covered_files(repo, commit, config), pointers, "{what}: {commit} with {config}");
        }
    }
}

/// Each commit has other attributes or other files, and just what they cover is a pointer.
fn random_source(place: &Place, seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let folders = ["", "a/", "a/b/", "c d/"];
    let lines = ["*.bin LFS", "*.png LFS", "b/**/?.* LFS", "/a/*.txt LFS", "x.* -filter", "*.png big", "y.bin !filter"];
    let scratch = place.init("--bare scratch");
    let mut files: std::collections::BTreeMap<String, String> = Default::default();
    let mut stream = String::new();
    for number in 0..6 {
        for _ in 0..random.usize(0..3) + usize::from(number == 0) {
            let text = [(); 2].map(|()| random.choice(lines).unwrap().replace("LFS", LFS)).join("\n");
            let folder = random.choice(folders).unwrap();
            let macros = if folder.is_empty() { format!("[attr]big {LFS}\n") } else { String::new() };
            files.insert(format!("{folder}.gitattributes"), macros + &text);
        }
        for _ in 0..6 {
            let name =
                format!("{}.{}", random.choice(["x", "y"]).unwrap(), random.choice(["bin", "png", "txt"]).unwrap());
            let path = format!("{}{name}", random.choice(folders).unwrap());
            if files.remove(&path).is_none() {
                files.insert(path, format!("plain {number}"));
            }
        }
        let plain: String = files.iter().map(|(path, text)| inline(path, text)).collect();
        scratch.git_with("fast-import --quiet --force", commit("main", &plain)).ok();
        let pointers = covered_files(&scratch, "main", "core.ignoreCase=false");
        let pointers: String = pointers.iter().map(|path| inline(path, &pointer(1))).collect();
        stream += &commit("main", &format!("deleteall\n{plain}{pointers}"));
    }
    place.imported("--bare source", stream);
}

#[test]
fn attributes_fit_after_any_path_is_moved_or_removed() {
    let choices = [
        "--subdirectory-filter a",
        "--path-glob *.png --path-glob *.txt",
        "--path-rename a/b/:e/ --invert-paths --path .gitattributes",
        "--to-subdirectory-filter new",
        r"--path-rule regex:^(.*)\.png$==>\1.raw --path-rule regex:^(.*)\.txt$==>\1.2.bin",
        "--path-rename a/:z/ --lfs x.*",
    ];
    for (seed, options) in seeds(choices.len() as u64).zip(choices.iter().cycle()) {
        let place = Place::new();
        random_source(&place, seed);
        let (ours, _) = reshaped(&place, "ours.git", options);
        assert_just_pointers_are_covered(&ours, &format!("seed {seed}: {options}"));
    }
}

#[test]
fn patterns_are_carried_and_attributes_that_fit_keep_their_bytes() {
    let place = Place::new();
    let attributes = inline(".gitattributes", &format!("*.png {LFS}\r\nlib/art/*.psd {LFS}\n*.zip {LFS}"));
    let files = inline("lib/a.png", &pointer(1)) + &inline("lib/art/b.psd", &pointer(2)) + &inline("other", "1");
    let source = place.imported("--bare source", commit("main", &(attributes + &files)));
    let (ours, report) = reshaped(&place, "lib.git", "--subdirectory-filter lib");
    assert_eq!(ours.git("show main:.gitattributes").text(), format!("*.png {LFS}\n/art/*.psd {LFS}"));
    assert!(codes(&report).contains(&"lfs-attributes-rewritten"));
    source
        .git_with("fast-import --quiet", commit("side", &format!("from main\n{}", inline("lib/c.png", "plain"))))
        .ok();
    assert_just_pointers_are_covered(&reshaped(&place, "side.git", "--subdirectory-filter lib").0, "plain");
    let (ours, _) = reshaped(&place, "same.git", "--invert-paths --path other --path lib/art");
    assert_eq!(ours.id("main:.gitattributes"), source.id("main:.gitattributes"));
    let (ours, _) = reshaped(&place, "down.git", "--to-subdirectory-filter x");
    assert_eq!((ours.git("ls-tree --name-only main").text(), ours.id("main:x")), ("x".into(), source.id("main:")));
}

#[test]
fn a_line_lasts_as_long_as_its_file_is_large() {
    let place = Place::new();
    let stream = commit("main", &inline("data", &pointer(1))) + &commit("main", &inline("data", "tiny"));
    place.imported("--bare source", stream);
    let (ours, _) = reshaped(&place, "ours.git", "--lfs-above 100");
    assert_just_pointers_are_covered(&ours, "above");
    assert_eq!(ours.git("ls-tree --name-only main").text(), "data");
}

#[test]
fn a_line_is_written_even_if_the_one_before_ends_in_it() {
    let place = Place::new();
    place.imported("--bare source", commit("main", &(inline("a/big", "one") + &inline("big", "two"))));
    let (ours, _) = reshaped(&place, "ours.git", "--lfs-above 1");
    assert_eq!(covered_files(&ours, "main", "core.ignoreCase=false"), ["a/big", "big"]);
}

#[test]
fn versions_are_counted_and_another_case_stays_plain() {
    let place = Place::new();
    let first = inline("one.png", "1") + &inline("TWO.PNG", "3");
    place.imported("--bare source", commit("main", &first) + &commit("main", &inline("one.png", "2")));
    let (ours, report) = reshaped(&place, "ours.git", "--lfs *.png");
    assert_just_pointers_are_covered(&ours, "case");
    assert_eq!(places(&report, "moved-to-lfs").lines().count(), 2);
    assert_eq!(places(&report, "lfs-other-case"), "TWO.PNG");
}

#[test]
fn lfs_is_found_by_any_attributes_file() {
    for attributes in ["art/deep/.gitattributes", "art/.GitAttributes", "info/attributes"] {
        let place = Place::new();
        let line = format!("*.psd {LFS}\n");
        let is_local = attributes.starts_with("info/");
        let files = inline("art/deep/a.psd", &pointer(7)) + &inline(if is_local { "x" } else { attributes }, &line);
        let stream = commit("main", &inline("a", "1")) + &commit("side", &files) + &commit("side", "D art\n");
        let source = place.imported("--bare source", stream);
        if is_local {
            source.write(attributes, &line);
        }
        let exported = place.ferry("convert source out.fi --json").json();
        assert_eq!(places(&exported, "lfs-not-exported"), format!("LFS object {:064x}", 7), "{attributes}");
        let (_, report) = reshaped(&place, "copy.git", "");
        assert_eq!(places(&report, "lfs-object-absent"), format!("{:064x}", 7), "{attributes}");
        assert_eq!(codes(&report).contains(&"lfs-local-attributes"), is_local);
    }
}
