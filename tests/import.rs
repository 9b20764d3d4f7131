use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::support::odd_history::{SIGNATURE, header};
use crate::support::random_stream::{WILD, random_stream};
use crate::support::{FERRY, Place, WHO, assert_same, commit, inline, seeds};

/// Imports with Git and with us, expects the same of both, and returns our repository.
#[track_caller]
fn same_as_git(init: &str, options: &str, stream: impl AsRef<[u8]>) -> Place {
    let place = Place::new();
    let (ours, theirs) = (place.init(&format!("--bare {init} ours")), place.init(&format!("--bare {init} theirs")));
    let arguments = format!("fast-import --quiet --export-marks=marks {options}");
    assert_same(
        &ours.ferry_with(&arguments, &stream).bytes(),
        &theirs.git_with(&arguments, &stream).bytes(),
        "replies",
    );
    assert_same(&ours.read("marks"), &theirs.read("marks"), "marks");
    assert_eq!(ours.refs(), theirs.refs());
    ours.assert_sound();
    ours
}

fn start_import(repo: &Place) -> std::process::Child {
    repo.command(FERRY).args(["fast-import", "--quiet"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap()
}

#[test]
fn random_streams_give_gits_ids_and_replies() {
    for seed in seeds(12) {
        same_as_git(if seed % 3 == 0 { "--object-format=sha256" } else { "" }, "--force", random_stream(seed, WILD));
    }
}

#[test]
fn the_pack_is_the_same_at_any_thread_count() {
    let (place, stream) = (
        Place::new(),
        random_stream(1, crate::support::random_stream::Shape { commits: 600, ..WILD }).replace("checkpoint\n\n", ""),
    );
    let packs = [1, 2, 7].map(|threads| {
        let repo = place.init(&format!("--bare t{threads}"));
        repo.ferry_with(&format!("--threads {threads} fast-import"), &stream).ok();
        repo.list("objects/pack", ".pack")
    });
    assert!(packs[0].len() == 1 && packs[0] == packs[1] && packs[1] == packs[2], "{packs:?}");
}

#[test]
fn notes_fan_out_and_back_as_in_git() {
    let mut stream: String =
        (1..=300).map(|mark| format!("commit refs/heads/main\nmark :{mark}\ncommitter {WHO}\ndata 0\n")).collect();
    for (marks, note) in
        [(1..=200, "inline"), (150..=300, "inline"), (1..=20, "inline"), (1..=100, &"0".repeat(40)[..])]
    {
        stream += &format!("commit refs/notes/commits\ncommitter {WHO}\ndata 0\n");
        stream.extend(
            marks.map(|mark| format!("N {note} :{mark}\n{}", if note == "inline" { "data 2\nn\n" } else { "" })),
        );
    }
    let repo = same_as_git("", "", stream);
    assert!(
        repo.git("ls-tree -r --name-only refs/notes/commits~1").text().lines().all(|path| path.find('/') == Some(2))
    );
    assert!(!repo.git("ls-tree -r --name-only refs/notes/commits").text().contains('/'));
}

#[test]
fn dates_in_words_are_read_as_git_reads_them() {
    let dates = [
        "Tue Feb 6 11:22:18 2007 -0500",
        "Tue, 06 Feb 2007 11:22:18 -0330",
        "Mon, 6 Feb 2007 11:22:18 +0545",
        "6 Feb 2007 11:22 GMT",
        "Tue, 6 Feb 07 11:22:18 EST",
        "Tue, 6 Feb 2007 11:22:18 -0800 (PST)",
        "Tue, 6 Feb 2007 11:22:18 -0000",
        "Tuesday, 6 February 2007 11:22:18 +0100",
        "Tue Feb  6 11:22:18 2007",
        "Tue Feb 06 11:22:18 CET 2007",
        "Sat, 31 Dec 2016 23:59:60 +0000",
        "2007-02-06 11:22:18 +0100",
        "2007-02-06T11:22:18Z",
        "1170778938 -0500",
    ];
    for date in dates {
        println!("{date}");
        same_as_git(
            "",
            "--date-format=rfc2822",
            format!("commit refs/heads/main\nmark :1\ncommitter T <t@example.invalid> {date}\ndata 0\n"),
        );
    }
    for date in ["yesterday", "6 Feb 2007", "now", "soon"] {
        let stream = format!("commit refs/heads/main\ncommitter T <t@example.invalid> {date}\ndata 0\n");
        Place::new()
            .init("repo")
            .ferry_with("fast-import --date-format=rfc2822", stream)
            .fails(128, "line 2: Invalid rfc2822 date");
    }
}

#[test]
fn gpgsig_commands_become_headers() {
    let repo = Place::new().init("repo");
    let signature = |hash: &str| format!("gpgsig {hash} openpgp\ndata {}\n{SIGNATURE}", SIGNATURE.len() - 1);
    let stream = format!(
        "commit refs/heads/main\ncommitter {WHO}\n{}{}encoding latin1\ndata 3\nhi\n",
        signature("sha256"),
        signature("sha1")
    );
    repo.ferry_with("fast-import", stream).ok();
    let headers = header("gpgsig", SIGNATURE) + &header("gpgsig-sha256", SIGNATURE);
    let expected = format!("tree {}\nauthor {WHO}\ncommitter {WHO}\nencoding latin1\n{headers}\nhi\n", repo.tree(&[]));
    assert_eq!(repo.id("main"), repo.object("commit", expected));
    let exported = repo.ferry("fast-export --signed-commits=verbatim --reencode=no main").text();
    assert!(exported.contains(&format!("{}{}encoding latin1\n", signature("sha1"), signature("sha256"))), "{exported}");
}

#[test]
fn a_rewind_needs_force_and_spares_the_other_branches() {
    let repo = Place::new().imported("repo", commit("main", &inline("f", "1")));
    let (before, stream) = (repo.id("main"), commit("main", &inline("f", "2")) + &commit("other", ""));
    repo.ferry_with("fast-import", &stream).fails(1, "Not updating refs/heads/main");
    assert_eq!(repo.id("main"), before);
    assert_ne!(repo.id("other"), before);
    repo.ferry_with("fast-import --force", &stream).ok();
    assert_eq!((repo.id("main@{1}"), repo.id("HEAD@{1}")), (before.clone(), before));
}

#[test]
fn a_frontend_that_waits_gets_each_reply() {
    let repo = Place::new().init("repo");
    let mut child = start_import(&repo);
    let (mut input, output) = (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()));
    let (sender, replies) = std::sync::mpsc::channel();
    std::thread::spawn(move || output.lines().try_for_each(|line| sender.send(line.unwrap()).ok()));
    let mut ask = |commands: &str| {
        input.write_all(commands.as_bytes()).unwrap();
        replies.recv_timeout(std::time::Duration::from_secs(60)).expect("no reply")
    };
    let id = ask(&format!("blob\nmark :1\ndata 300000\n{}get-mark :1\n", "x".repeat(300_000)));
    assert_eq!(
        ask(&format!("commit refs/heads/main\ncommitter {WHO}\ndata 0\nM 644 :1 d/f\nls \"d/f\"\n")),
        format!("100644 blob {id}\td/f")
    );
    assert_eq!(ask("M 644 inline g\ncat-blob :1\n"), format!("{id} blob 300000"));
    assert_eq!(ask("").len(), 300_000);
    assert_eq!(ask("data 0\ncheckpoint\nprogress saved\n"), "progress saved");
    assert_eq!(repo.id("main:d/f"), id);
    // The pipe stays open.
    input.write_all(b"done\n").unwrap();
    assert!(child.wait().unwrap().success());
}

fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

fn with_file(path: &str, content: &[u8]) -> Vec<u8> {
    [
        format!("commit refs/heads/main\ncommitter {WHO}\ndata 0\nM 644 inline {path}\ndata {}\n", content.len())
            .as_bytes(),
        content,
        b"\n",
    ]
    .concat()
}

#[test]
fn an_edit_to_a_file_over_16_mib_is_a_small_delta() {
    let mut content = [noise(1, 50_000), vec![b'.'; 18 << 20], noise(2, 50_000)].concat();
    let first = with_file("big", &content);
    content.splice(17 << 20..17 << 20, *b"an edit");
    let repo = Place::new().init("--bare repo");
    repo.ferry_with("-c fastimport.unpackLimit=0 fast-import", [first, with_file("big", &content)].concat()).ok();
    assert!(repo.git("show main:big").bytes() == content);
    repo.assert_sound();
    assert!(repo.read(&repo.list("objects/pack", ".pack")[0]).len() < 150_000);
}

#[test]
fn blobs_past_the_threshold_stream_through_and_read_back() {
    let (large, lines) = (noise(3, 2_500_000), "a line of text\n".repeat(90_000));
    let counted = [b"blob\nmark :1\ndata 2500000\n", &large[..], b"\ncat-blob :1\n"].concat();
    let delimited = format!("blob\nmark :2\ndata <<END\n{lines}END\ncat-blob :2\n");
    same_as_git("", "--big-file-threshold=1k", [counted, with_file("again", &large), delimited.into_bytes()].concat());
}

#[test]
fn packs_keep_within_their_size_limit() {
    let stream: Vec<u8> = (0..12).flat_map(|seed| with_file(&format!("f{seed}"), &noise(seed, 300_000))).collect();
    let repo = Place::new().init("--bare repo");
    repo.ferry_with("-c fastimport.unpackLimit=0 fast-import --max-pack-size=1m", stream).ok();
    let packs = repo.list("objects/pack", ".pack");
    assert!(packs.len() >= 4 && packs.iter().all(|pack| repo.read(pack).len() <= 1 << 20), "{packs:?}");
    repo.assert_sound();
}

#[test]
fn chains_keep_within_the_depth_and_blobs_without_paths_find_their_bases() {
    let (mut rng, mut lines, mut stream) = (fastrand::Rng::with_seed(5), Vec::new(), String::new());
    lines.resize_with(400, || format!("{:x}\n", rng.u128(..)));
    for _ in 0..300 {
        lines[rng.usize(..400)] = format!("{:x}\n", rng.u128(..));
        stream += &format!("blob\ndata <<END\n{}END\n", lines.concat());
    }
    let repo = same_as_git("", "--depth=12", stream);
    let pack = &repo.list("objects/pack", ".pack")[0];
    let lengths = repo.git(&format!("verify-pack -s {pack}")).text();
    assert!(lengths.contains("chain length = 10:") && !lengths.contains("chain length = 13:"), "{lengths}");
    assert!(repo.read(pack).len() < 70_000);
}

#[test]
fn odd_trees_are_rewritten_as_git_rewrites_them() {
    let place = Place::new();
    let [ours, theirs] = ["ours", "theirs"].map(|name| {
        let repo = place.init(name);
        let blob = repo.object("blob", "x");
        let inner = repo.tree(&[("100664", "legacy", &blob)]);
        repo.commit_tree(&repo.tree(&[
            ("100644", "z", &blob),
            ("040000", "edited", &inner),
            ("040000", "kept", &inner),
        ]));
        repo
    });
    let stream = commit("same", &format!("from main\n{}", inline("z", "x")))
        + &commit("edit", &format!("from main\n{}", inline("edited/new", "y")));
    ours.ferry_with("fast-import", &stream).ok();
    theirs.git_with("fast-import", &stream).ok();
    assert_eq!(ours.refs(), theirs.refs());
}

#[test]
fn what_git_lets_pass_passes() {
    let loose = String::from(
        "blob\nmark :1 \ndata 2 \nx\n\ncommit refs/heads/main\nmark :2\ncommitter T <t@example.invalid>  1 +0000\ndata 0\nM 644 :1 a/b\nD a/\nD a//b\n\n",
    );
    same_as_git(
        "",
        "",
        loose + &format!("tag v\nfrom :2\ntagger {WHO}\ndata 0\ncheckpoint\nreset refs/tags/v\nfrom :2\n"),
    );
}

#[test]
fn two_names_for_one_ref_lose_no_commit_unnoticed() {
    let repo = Place::new().init("repo");
    let stream = commit("x", &inline("f", "1")).replace("refs/heads/x", "HEAD") + &commit("main", &inline("f", "2"));
    repo.ferry_with("fast-import", stream).fails(1, "Not updating HEAD");
    assert_eq!(repo.git("show main:f").text(), "2");
}

#[test]
fn sigusr1_asks_for_a_checkpoint() {
    let repo = Place::new().init("repo");
    let mut child = start_import(&repo);
    let (mut input, mut replies) = (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    writeln!(input, "{}progress ready", commit("main", "")).unwrap();
    replies.next().unwrap().unwrap();
    repo.run("sh", &["-c", &format!("kill -USR1 {}", child.id())], b"").ok();
    // The thread that takes the signal may run later than the one that reads commands.
    for _ in 0..500 {
        writeln!(input, "progress one\nprogress two").unwrap();
        assert_eq!(replies.nth(1).unwrap().unwrap(), "progress two");
        if !repo.refs().is_empty() {
            break;
        }
    }
    assert_eq!(repo.refs().lines().count(), 1);
    drop(input);
    assert!(child.wait().unwrap().success());
}
