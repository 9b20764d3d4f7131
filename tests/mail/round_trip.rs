use bstr::ByteSlice;

use super::*;
use crate::support::{WHO, seeds};

#[test]
fn series_cross_between_git_and_ferry_in_both_directions() {
    for seed in seeds(4) {
        let source = checked_out(&Place::new(), "source", &Project::new(seed, true).grown(40));
        let (ours, gits) = (
            source.ferry("format-patch --stdout -C base").bytes(),
            source.git("format-patch --stdout -C base").bytes(),
        );
        let by_git = receiver(&source, "by-git", "base");
        by_git.git_with("am --keep-cr", &ours).ok();
        assert_eq!(history(&by_git), history(&source), "seed {seed}");
        let by_ferry = receiver(&source, "by-ferry", "base");
        let said = by_ferry.ferry_with("am --whitespace=nowarn", &gits).ok();
        assert_eq!(
            (said.stderr.as_str(), by_ferry.id("HEAD"), state(&by_ferry)),
            ("", by_git.id("HEAD"), state(&by_git)),
            "seed {seed}"
        );
        assert_eq!(by_ferry.git("reflog").text(), by_git.git("reflog").text());
        by_ferry.git("diff-files --quiet").ok();
        by_ferry.assert_sound();

        let bare = source.at("..").init("--bare bare.git");
        source.git("push -q ../bare.git base:refs/heads/topic").ok();
        bare.ferry_with("am --exact --onto topic", source.ferry("format-patch --stdout --exact --attach base").bytes())
            .ok();
        assert_eq!(bare.id("topic"), source.id("main"));
    }
}

const CONFUSING: [&[u8]; 16] = [
    b"Quote a diff\n\ndiff --git a/evil b/evil\nnew file mode 100644\n--- /dev/null\n+++ b/evil\n@@ -0,0 +1 @@\n+evil\n\nEnd.\n",
    b"Rule\n\nAbove\n---\nBelow\n",
    b"Rule last\n\n---\n",
    b"Separator\n\nFrom 0123 Mon Sep 17 00:00:00 2001\nFrom: Other <other@example.invalid>\n>From here\n",
    b"Leading field\n\nFrom: Other <other@example.invalid>\nDate: yesterday\n\nText\n",
    b"[ABC-12] Bracketed\n",
    b"Re: looks like a reply\n",
    b"Two\nlines  with gaps\n\n\n\n  Indented \n\ttab\n",
    b"\n\nLate start\n",
    b"Index\n\nIndex: file\n",
    b"[PATCH] Tagged\n\n[PATCH] again\n",
    b"Latin-1 \xe9 without saying so\n\nand \xfc\n",
    b"Scissors\n\nAbove\n-- >8 --\nBelow\n",
    b"=?UTF-8?q?encoded?= look\n",
    b"Control\x1b[1m and \r inside\n",
    b"",
];

/// Adds a commit that is stored just as it is given.
fn add_raw(repo: &Place, number: usize, people: &str, message: &[u8]) {
    repo.write("counter", format!("{number}\n"));
    repo.git("add counter").ok();
    let head = format!("tree {}\nparent {}\n{people}\n\n", repo.git("write-tree").text(), repo.id("HEAD"));
    repo.git(&format!("reset -q {}", repo.object("commit", [head.as_bytes(), message].concat()))).ok();
}

fn stored_without_committer(repo: &Place) -> Vec<bstr::BString> {
    let ids = repo.git("rev-list HEAD").text();
    let is_kept = |line: &&[u8]| !line.starts_with(b"committer ") && !line.starts_with(b"parent ");
    let stored =
        |id| bstr::concat(repo.git(&format!("cat-file commit {id}")).bytes().lines_with_terminator().filter(is_kept));
    ids.lines().map(|id| stored(id).into()).collect()
}

#[test]
fn any_message_and_author_survives() {
    let source = small_series(&Place::new());
    for (number, message) in CONFUSING.iter().enumerate() {
        add_raw(&source, number, &format!("author {WHO}\ncommitter {WHO}"), message);
    }
    let long = format!("{} <a@example.invalid> 5 +0000", "Very long ".repeat(9).trim());
    let authors = [
        " <a@example.invalid> 1 +0000",
        "Two  Gaps, <> 2 -0000",
        "\"Q\" é@ <a> 3 +051800",
        "A via B <a@example.invalid> 4 +0000",
        &long,
    ];
    for (number, author) in authors.iter().enumerate() {
        add_raw(&source, 100 + number, &format!("author {author}\ncommitter {WHO}"), b"Odd author\n");
    }
    add_raw(&source, 104, &format!("author {WHO}\ncommitter {WHO}"), b"Changes nothing\n\n-- \nSigned\n");
    for (number, options) in
        ["", "--from", "--attach", "-p --from", "--pretty=mboxrd --cover-letter --thread --base=base"]
            .iter()
            .enumerate()
    {
        let sent = source.ferry(&format!("format-patch --stdout base {options}")).ok();
        let repo = receiver(&source, &format!("receiver{number}"), "base");
        let format = if options.contains("mboxrd") { "mboxrd" } else { "mbox" };
        repo.ferry_with(&format!("-c mailinfo.scissors=true am --patch-format={format}"), &sent.stdout).ok();
        assert_eq!(stored_without_committer(&repo), stored_without_committer(&source), "{options}");
        assert!(sent.stderr.contains("`git am` would change its message"), "{}", sent.stderr);
    }
}

#[test]
fn the_warning_comes_just_where_git_would_misread() {
    let source = small_series(&Place::new());
    for (number, message) in CONFUSING.iter().enumerate() {
        add_raw(&source, number, &format!("author {WHO}\ncommitter {WHO}"), message);
        let (sent, repo) =
            (source.ferry("format-patch --stdout -1").ok(), receiver(&source, &format!("r{number}"), "HEAD~"));
        let is_read_right = repo.git_with("am", &sent.stdout).code == 0
            && stored_without_committer(&repo)[0] == stored_without_committer(&source)[0];
        assert_eq!(sent.stderr.is_empty(), is_read_right, "{}: {}", message.as_bstr(), sent.stderr);
    }
}

#[test]
fn a_framed_mail_can_still_be_edited() {
    let source = small_series(&Place::new());
    commit_files(&source, "[ABC-12] Title\n\nAbove\n---\nBelow", &[("new", "x\n")]);
    let mail = source.ferry("format-patch --stdout -1").text() + "\n";
    let repo = receiver(&source, "repo", "HEAD~");
    let said = repo.ferry_with("am", mail.replace("Below\n", "Below\n\nAcked-by: A <a@example.invalid>\n")).ok().stderr;
    assert!(said.contains("was edited"), "{said}");
    assert_eq!(
        repo.git("log -1 --format=%B").text(),
        "[ABC-12] Title\n\nAbove\n---\nBelow\n\nAcked-by: A <a@example.invalid>"
    );
}

#[test]
fn a_diff_in_the_message_of_gits_own_mail_is_not_applied() {
    let source = small_series(&Place::new());
    add_raw(&source, 0, &format!("author {WHO}\ncommitter {WHO}"), CONFUSING[0]);
    let repo = receiver(&source, "repo", "HEAD~");
    repo.ferry_with("am", source.git("format-patch --stdout -1").bytes()).ok();
    assert_eq!(repo.id("HEAD"), source.id("HEAD"));
}

#[test]
fn exact_mail_gives_the_same_ids_or_stops() {
    let source = small_series(&Place::new());
    let signature =
        format!("gpgsig -----BEGIN PGP SIGNATURE-----\n \n {}\n -----END PGP SIGNATURE-----", "A".repeat(1500));
    let committer = "committer Other <other@example.invalid> 9 -0330";
    add_raw(
        &source,
        0,
        &format!("author {WHO}\n{committer}\nchange-id xyz\n{signature}"),
        b"Signed\r\n\r\nno last line end",
    );
    add_raw(&source, 1, &format!("author {WHO}\n{committer}\nencoding ISO-8859-1"), b"Caf\xe9\n\nna\xefve\n");
    let mail = source.ferry("format-patch --stdout --exact base").bytes();

    let repo = receiver(&source, "exact", "base");
    repo.with("GIT_COMMITTER_NAME", "").ferry_with("am --exact", &mail).ok();
    assert_eq!(repo.id("HEAD"), source.id("HEAD"));
    for (name, run) in [("git", Place::git_with as fn(&Place, &str, Vec<u8>) -> Ran), ("ferry", Place::ferry_with)] {
        let repo = receiver(&source, name, "base");
        run(&repo, "am", mail.clone()).ok();
        assert_eq!(repo.git("log -1 --format=%T%B").text(), source.git("log -1 --format=%T%B").text());
    }

    let moved = receiver(&source, "moved", "base");
    commit_files(&moved, "elsewhere", &[("other", "x\n")]);
    moved.ferry_with("am --exact", &mail).fails(128, &format!("was made on {}", source.id("base")));
    moved.ferry("am --retry --no-exact").ok();
    assert!(!moved.git("cat-file commit HEAD~").text().contains("gpgsig"));

    for (from, to, complaint) in [
        ("Why one", "Why not", "no longer gives"),
        ("+new", "+bad", "but the commit has"),
        ("From: Tester <t", "From: Tester <x", "no longer gives"),
    ] {
        let repo = receiver(&source, &to.replace(['+', ' ', '<', ':'], ""), "base");
        repo.ferry_with("am --exact", mail.replacen(from, to, 1)).fails(128, complaint);
        assert_eq!(repo.id("HEAD"), source.id("base"));
    }
}

#[test]
fn sha256_repositories_take_part() {
    let place = Place::new();
    let source = place.init("--object-format=sha256 source");
    commit_files(&source, "one", &[("text", "a\n"), ("binary", "\0a")]);
    commit_files(&source, "two", &[("text", "b\n"), ("binary", "\0b")]);
    let repo = place.init("--object-format=sha256 repo");
    repo.ferry_with("am --exact", source.ferry("format-patch --stdout --exact --root HEAD").bytes()).ok();
    assert_eq!((repo.id("HEAD"), repo.git("status --porcelain").text()), (source.id("HEAD"), String::new()));
}

#[test]
fn escapes_and_comparisons_stay_out_of_the_message() {
    let source = small_series(&Place::new());
    for (name, files, options) in
        [("escaped", &[("x", "x\n")][..], "--pretty=mboxrd"), ("empty", &[], "--interdiff=base")]
    {
        let repo = receiver(&source, name, "HEAD");
        commit_files(&source, "Title\n\nFrom here on.", files);
        repo.ferry_with("am", source.ferry(&format!("format-patch --stdout -1 {options}")).bytes()).ok();
        assert_eq!(repo.id("HEAD"), source.id("HEAD"));
    }
}
