use bstr::ByteSlice;

use super::*;
use crate::support::odd_history::odd_history;
use crate::support::project::Project;
use crate::support::random_stream::{PLAIN, Shape, random_stream};

/// The header's lines, sorted.
fn header_of(bundle: &[u8]) -> Vec<String> {
    let mut lines: Vec<String> =
        bundle[..bundle.find("\n\n").unwrap()].lines().map(|it| it.as_bstr().to_string()).collect();
    lines.sort();
    lines
}

/// What Git's own index-pack finds in it.
fn objects_in(repo: &Place, bundle: &[u8]) -> String {
    let pack = &bundle[bundle.find("\n\n").unwrap() + 2..];
    repo.git_with("index-pack --stdin --fix-thin ../probe.pack", pack).ok();
    let format = repo.git("rev-parse --show-object-format").text();
    let index = repo.git_with(&format!("show-index --object-format={format}"), repo.read("../probe.idx")).text();
    ["../probe.pack", "../probe.idx"].iter().for_each(|file| remove(repo, file));
    index.lines().map(|line| line.split(' ').nth(1).unwrap().to_owned() + "\n").collect()
}

#[test]
fn each_program_reads_what_the_other_writes() {
    for seed in seeds(4) {
        let (place, hash) = (Place::new(), ["sha1", "sha256"][seed as usize / 2 % 2]);
        let init = |name: &str| format!("--bare --object-format={hash} {name}");
        let source = place.imported(&init("source"), random_stream(seed, Shape { commits: 80, ..PLAIN }));
        if seed % 2 == 1 {
            source.git("repack -adf").ok();
        }
        let commits = source.git("rev-list --all").text();
        source.git(&format!("branch early {}", commits.lines().nth(30).unwrap())).ok();
        for (writer, reader) in [("git", crate::support::FERRY), (crate::support::FERRY, "git")] {
            let copy = place.init(&init(&format!("copy{}", writer.len())));
            for range in ["early", "--branches ^early", "--all"] {
                let bundle = source.tool(writer, &format!("bundle create - {range}"), "").bytes();
                assert_eq!(header_of(&bundle), header_of(&source.git(&format!("bundle create - {range}")).bytes()));
                let refs = copy.tool(reader, "bundle unbundle -", &bundle).text();
                let listed = refs.lines().filter_map(|line| line.split_once(' ')).filter(|(_, name)| *name != "HEAD");
                copy.git_with(
                    "update-ref --stdin",
                    listed.map(|(id, name)| format!("update {name} {id}\n")).collect::<String>(),
                )
                .ok();
                copy.git("fsck --no-dangling").ok();
            }
            assert_eq!(copy.refs(), source.refs());
        }
    }
}

#[test]
fn loose_and_badly_packed_objects_get_deltas_at_any_thread_count() {
    let (place, stream) = (Place::new(), Project::new(3, false).grown(150).stream);
    let (imported, loose) = (place.imported("--bare imported", &stream), place.init("--bare loose"));
    loose.git_with("unpack-objects", imported.git_with("pack-objects --stdout --all", "").bytes()).ok();
    loose.git(&format!("branch main {}", imported.id("main"))).ok();
    let whole = place.imported("--bare whole", &stream);
    whole.git("repack -adf --window=0").ok();
    let best = loose.git("bundle create - main").bytes().len();
    for repo in [&imported, &loose, &whole] {
        let bundle = repo.ferry("bundle create - main").bytes();
        assert!(bundle.len() < best * 110 / 100, "{:?}: {} against {best}", repo.path, bundle.len());
        assert!(bundle == repo.ferry("--threads 1 bundle create - main").bytes());
        assert_eq!(objects_in(repo, &bundle), objects_in(repo, &repo.git("bundle create - main").bytes()));
    }
}

#[test]
fn an_increment_is_thin_and_git_pulls_from_it() {
    let place = Place::new();
    let near = sender(&place);
    near.ferry("bundle create ../whole.bundle --all").ok();
    place.git("clone -q whole.bundle clone").ok();
    near.git("mv first moved").ok();
    commit(&near, "second", "other text\n");
    commit(&near, "moved", [noise(1, 20_000), b"more".into()].concat());
    near.git("mv moved first").ok();
    commit(&near, "first", [noise(1, 20_000), b"most".into()].concat());
    near.git("gc -q").ok();
    near.ferry_with("bundle create ../next.bundle --stdin", "main~3..main\n").ok();
    assert!(place.read("next.bundle").len() < 2000);
    place.at("clone").git("pull -q ../next.bundle main").ok();
    assert_eq!(place.at("clone").id("HEAD"), near.id("HEAD"));

    let outside = place.ferry("bundle verify next.bundle").ok().stderr;
    assert!(outside.contains("without a repository") && outside.contains("prerequisites (1)"), "{outside}");
    assert_eq!(place.ferry("bundle verify -q whole.bundle").ok().stderr, "whole.bundle is okay\n");
    place.init("empty").ferry("bundle verify ../next.bundle").fails(1, &near.id("HEAD~3"));
    for command in ["verify ../next.bundle", "list-heads ../whole.bundle refs/tags/v1", "unbundle ../whole.bundle"] {
        assert_eq!(near.ferry(&format!("bundle {command}")).text(), near.git(&format!("bundle {command}")).text());
    }
}

#[test]
fn filters_leave_out_what_gits_do() {
    let repo = Place::new().imported("--bare source", Project::new(5, false).grown(30).stream);
    let patterns = repo.object("blob", "/src/\n!/src/deep/\n*.py\n");
    let sparse = format!("sparse:oid={patterns}");
    for spec in [
        "blob:none",
        "blob:limit=1k",
        "tree:0",
        "tree:2",
        "object:type=commit",
        &sparse,
        "tree:3 --filter=blob:limit=900",
    ] {
        let command = format!("bundle create - main --filter={spec}");
        let (ours, gits) = (repo.ferry(&command).bytes(), repo.git(&command).bytes());
        assert_eq!(objects_in(&repo, &ours), objects_in(&repo, &gits), "{spec}");
        assert_eq!(header_of(&ours), header_of(&gits));
        repo.at("..").ferry_with("bundle verify -", gits).ok();
    }
    let copy = repo.at("..").init("--bare copy");
    copy.ferry_with("bundle unbundle -", repo.ferry("bundle create - main --filter=blob:none").bytes()).ok();
    assert_eq!(copy.list("objects/pack", ".promisor").len(), 1);
}

#[test]
fn no_cut_and_no_changed_byte_passes() {
    let place = Place::new();
    let (bundle, repo) = (sender(&place).git("bundle create - main").bytes(), place.init("--bare repo"));
    let (before, mut random) = (snapshot(&place, "repo"), fastrand::Rng::with_seed(1));
    let pack = bundle.find("PACK").unwrap();
    for at in (0..20).map(|_| random.usize(pack..bundle.len())).chain([20, pack, pack + 11, bundle.len() - 1]) {
        let mut changed = bundle.clone();
        changed[at] ^= 1;
        for bad in [&changed[..], &bundle[..at]] {
            place.ferry_with("bundle verify -", bad).fails(1, "error: <stdin>: ");
            repo.ferry_with("bundle unbundle -", bad).fails(1, "error: <stdin>: ");
        }
    }
    place.ferry_with("bundle verify -", &bundle[..bundle.len() / 2]).fails(1, "cut short");
    place.ferry_with("bundle verify -", bundle.replace("\n", "\r\n")).fails(1, "binary mode");
    assert_eq!(snapshot(&place, "repo"), before);
}

#[test]
fn a_source_that_lacks_history_is_refused_with_the_cause() {
    let place = Place::new();
    let near = sender(&place);
    commit(&near, "second", "again\n");
    near.git("config uploadpack.allowFilter true").ok();
    for (name, option, cause) in
        [("shallow", "--depth=2", "shallow clone"), ("partial", "--filter=blob:none", "partial clone")]
    {
        place.git(&format!("clone -q {option} file://{} {name}", near.path.display())).ok();
        place.at(name).ferry("bundle create ../out.bundle main").fails(128, cause);
        place.at(name).ferry("bundle send --peer far -o ../out").fails(1, cause);
    }
    assert!(!place.has("out.bundle") && !place.has("out"));
    place.at("shallow").ferry("bundle create ../out.bundle main~..main").ok();
    near.git("bundle verify ../out.bundle").ok();

    // Git would call this one complete.
    let bundle = near.ferry("bundle create - v1 ^main").bytes();
    assert!(header_of(&bundle).contains(&format!("-{} first", near.id("side"))));
}

#[test]
fn convert_goes_through_a_bundle_and_keeps_every_id() {
    let place = Place::new();
    let source = odd_history(&place, "--bare source");
    for fault in ["treeNotSorted", "missingEmail", "missingAuthor", "missingCommitter"] {
        place.git(&format!("config --global fetch.fsck.{fault} warn")).ok();
    }
    let plain_refs = |repo: &Place| repo.git("for-each-ref").text();
    source.git("branch another HEAD").ok();
    source.git("symbolic-ref HEAD refs/heads/another").ok();
    ["source all.bundle", "all.bundle copy.git", "all.bundle copy.git", "all.bundle all.fi", "all.fi again.bundle"]
        .iter()
        .for_each(|ends| drop(place.ferry(&format!("convert {ends}")).ok()));
    place.ferry("verify all.bundle copy.git").ok();
    place.git("clone -q --mirror again.bundle cloned.git").ok();
    for copy in ["copy.git", "cloned.git"] {
        assert_eq!(plain_refs(&place.at(copy)), plain_refs(&source));
    }
    assert_eq!(place.at("copy.git").git("symbolic-ref HEAD").text(), "refs/heads/another");

    let near = sender(&place);
    near.git("bundle create ../part.bundle side..main").ok();
    place.ferry("convert part.bundle part").fails(1, "only a part");
    place.ferry_with("convert - files", near.git("bundle create - --all").bytes()).ok();
    assert_eq!((place.read("files/second"), place.at("files").refs()), (b"text\n".into(), near.refs()));
}

#[test]
fn a_pack_that_its_bitmaps_show_to_be_wanted_is_copied_whole() {
    let place = Place::new();
    let near = sender(&place);
    (0..130).for_each(|number| commit(&near, "growing", noise(2, 500 + number)));
    near.git("repack -adbq").ok();
    let path = near.list(".git/objects/pack", ".pack").remove(0);
    let pack = near.read(&path);
    let is_copied = |number: usize, revisions: &str| {
        near.ferry(&format!("bundle create ../ours.bundle {revisions}")).ok();
        near.git(&format!("bundle create -q ../theirs.bundle {revisions}")).ok();
        let [ours, theirs] = ["ours", "theirs"].map(|name| {
            place.git(&format!("clone -q --mirror {name}.bundle {name}{number}")).ok();
            let clone = place.at(&format!("{name}{number}"));
            clone.assert_sound();
            (clone.refs(), clone.git("cat-file --batch-all-objects --batch-check").text())
        });
        assert_eq!(ours, theirs);
        bstr::ByteSlice::contains_str(&place.read("ours.bundle")[..], &pack[12..pack.len() - 20])
    };
    assert!(is_copied(0, "--all") && !is_copied(1, "main"));
    commit(&near, "first", [noise(1, 20_000), vec![1]].concat());
    commit(&near, "first", noise(1, 20_000));
    near.git("tag -m later v2 main~50").ok();
    assert!(is_copied(2, "--all"));
    assert!(place.read("ours.bundle").len() < pack.len() + 3000);
    flip(&near, &path, pack.len() - 100);
    near.ferry("bundle create ../damaged.bundle --all").fails(128, "pack");
}
