use std::io::Read;

use crate::support::odd_history::odd_history;
use crate::support::random_stream::{PLAIN, random_stream};
use crate::support::{Place, codes, commit, inline};

#[test]
fn the_sample_of_the_readme_converts() {
    let place = Place::new();
    let sample = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/sample.fi");
    assert_eq!(
        place.run(crate::support::FERRY, &["convert", sample, "sample"], b"").text(),
        format!("Converted 4 commits, 2 branches and 1 tag to sample.\nNext: git-ferry verify {sample} sample")
    );
    assert_eq!(place.at("sample").refs(), place.imported("by-git", std::fs::read(sample).unwrap()).refs());
    assert_eq!(place.at("sample").git("status --porcelain --branch").text(), "## main");
}

#[test]
fn every_route_keeps_every_ref_and_head() {
    for (format, head) in
        [("sha1", "symbolic-ref HEAD refs/heads/unborn"), ("sha256", "update-ref --no-deref HEAD main~2"), ("sha1", "")]
    {
        let place = Place::new();
        let source = odd_history(&place, &format!("--object-format={format} source"));
        let loose = source.git("commit-tree -m detached main^{tree}").text();
        source
            .git(if head.is_empty() { format!("update-ref --no-deref HEAD {loose}") } else { head.into() }.as_str())
            .ok();
        for step in ["source a.fi", "a.fi b.fi", "b.fi c.git", "c.git d.git", "d.git e"] {
            let report = place.ferry(&format!("convert --json {step}")).json();
            assert!(codes(&report).iter().all(|code| *code == "no-head" && head.ends_with("unborn")), "{report}");
        }
        assert_eq!((place.at("e").refs(), place.read("e/.git/HEAD")), (source.refs(), source.read(".git/HEAD")));
        place.at("e").git("--no-replace-objects rev-list --all --objects").ok();
        assert_eq!(place.list("", ""), ["a.fi", "b.fi", "c.git", "d.git", "e", "source"]);
    }
}

#[test]
fn compressed_streams_are_recognised_and_checked() {
    let (place, stream) = (Place::new(), random_stream(1, PLAIN) + "done\n");
    let expected = place.imported("expected", &stream).refs();
    type Compressor = fn(&[u8]) -> Box<dyn Read + '_>;
    let compressors: [Compressor; 4] = [
        |bytes| Box::new(flate2::read::GzEncoder::new(bytes, Default::default())),
        |bytes| Box::new(bzip2::read::BzEncoder::new(bytes, Default::default())),
        |bytes| Box::new(liblzma::read::XzEncoder::new(bytes, 1)),
        |bytes| Box::new(zstd::stream::read::Encoder::new(bytes, 1).unwrap()),
    ];
    for (number, compress) in compressors.into_iter().enumerate() {
        let mut packed = Vec::new();
        stream
            .as_bytes()
            .chunks(stream.len() / 2)
            .for_each(|part| assert!(compress(part).read_to_end(&mut packed).unwrap() > 0));
        place.ferry_with(&format!("convert - {number}.git"), &packed).ok();
        assert_eq!(place.at(&format!("{number}.git")).refs(), expected);
        place.ferry_with("convert - cut.git", &packed[..packed.len() - 3]).fails(1, "error: ");
        assert!(!place.has("cut.git"));
    }
}

#[test]
fn dates_are_recognised_and_doubts_are_reported() {
    let place = Place::new();
    let dated = |date: &str| format!("commit refs/heads/trunk\ncommitter T <t@example.invalid> {date}\ndata 0\n\n");
    place.write("in", dated("Tue, 6 Feb 2007 11:22:18 -0330") + &dated("1200000000 +051800"));
    assert_eq!(codes(&place.ferry("convert in out --json").json()), ["odd-zone", "stream-without-done"]);
    assert!(place.at("out").git("cat-file commit HEAD^").text().contains("> 1170773538 -0330"));
}

#[test]
fn a_destination_is_never_overwritten_and_a_failure_leaves_nothing() {
    let place = Place::new();
    place.write("in", commit("main", &inline("f", "1")));
    place.write("used/file", "mine");
    place.write("used.fi", "mine");
    place.ferry("convert in used").fails(1, "never overwritten");
    place.ferry("convert in used.fi").fails(1, "never overwritten");
    place.ferry("convert used.fi out").fails(1, "cannot tell what used.fi is");
    place.ferry("convert --from stream used.fi out").fails(1, "used.fi: line 1: ");
    place.ferry("convert --to punchcards in out").fails(2, "unknown format 'punchcards'");
    place.ferry("convert in -").fails(2, "--to");
    assert_eq!(place.list("", ""), ["in", "used", "used.fi"]);

    std::fs::create_dir(place.path.join("empty")).unwrap();
    assert_eq!(place.at("empty").ferry("convert --quiet ../in .").text(), "");
    assert_eq!(place.list("empty", ""), ["empty/.git", "empty/f"]);
    assert!(place.ferry("convert --to stream empty -").text().ends_with("\ndone"));
}

#[test]
fn git_sources_and_streams_are_verified_mapped_and_continued() {
    for source in ["source", "source.fi"] {
        let place = Place::new();
        let repo = place.imported("source", commit("main", &inline("f", "1")));
        for round in ["2", "3"] {
            repo.git_with("fast-import", commit("main", &format!("from main^0\n{}", inline("f", round)))).ok();
            place.write("source.fi", repo.ferry("fast-export --exact main").bytes());
            place
                .ferry(&format!("verify {source} copy"))
                .fails(1, if round == "2" { "not a git repository" } else { "has not been converted" });
            place.ferry(&format!("convert {source} copy")).ok();
            place.ferry(&format!("verify {source} copy")).ok();
        }
        let (copy, id) = (place.at("copy"), repo.id("main"));
        assert_eq!((copy.read("f"), copy.git("status --porcelain --branch").text()), (b"3".to_vec(), "## main".into()));
        assert_eq!(copy.ferry(&format!("map {}", &id[..6])).text(), format!("{id}\t{id}"));
        place.ferry(&format!("convert {source} other --authors x")).fails(2, "--authors does not apply");
    }
}

#[test]
fn an_exact_stream_without_head_gets_its_branch_checked_out() {
    let place = Place::new();
    let stream =
        place.imported("source", commit("topic", &inline("f", "1"))).ferry("fast-export --exact topic").bytes();
    place.ferry_with("convert - copy", stream).ok();
    assert_eq!(place.at("copy").git("status --porcelain --branch").text(), "## topic");
}

#[test]
fn git_itself_imports_a_converted_stream() {
    let place = Place::new();
    let source = place.imported("source", crate::support::commit("main", &crate::support::inline("file", "text")));
    place.ferry("convert source out.fi").ok();
    assert_eq!(place.imported("copy", place.read("out.fi")).refs(), source.refs());
}
