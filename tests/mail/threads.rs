use super::*;

/// The cover letter and the three patches of one version, with ids like `v2-1`.
fn version(source: &Place, number: u32, parent: Option<&str>) -> Vec<String> {
    let files = source.git(&format!("format-patch -o ../v{number} -v{number} --cover-letter base")).text();
    let mail = |(part, file): (usize, &str)| {
        let parent = if part == 0 { parent.map(String::from) } else { Some(format!("v{number}-0")) };
        let link = parent.map_or(String::new(), |parent| format!("In-Reply-To: <{parent}@example.invalid>\n"));
        String::from_utf8(source.read(file)).unwrap().replacen(
            "\nFrom:",
            &format!("\nMessage-ID: <v{number}-{part}@example.invalid>\n{link}From:"),
            1,
        )
    };
    files.lines().enumerate().map(mail).collect()
}

fn reply(id: &str, parent: &str, writer: &str, body: &str) -> String {
    let ids = format!("Message-ID: <{id}@example.invalid>\nIn-Reply-To: <{parent}@example.invalid>");
    format!(
        "From x Mon Jan  1 00:00:00 2024\n{ids}\nFrom: {writer} <{writer}@example.invalid>\nSubject: Re: [PATCH v2 1/3] Add one\n\n{body}\n\n"
    )
}

/// The source at its second version, the first version's commit, and the mails of both.
fn two_versions() -> (Place, String, Vec<String>, Vec<String>) {
    let source = small_series(&Place::new());
    let (first, old) = (version(&source, 1, None), source.id("HEAD"));
    source.write("three", "better\n");
    source.git("commit -qa --amend --no-edit").ok();
    let second = version(&source, 2, Some("v1-0"));
    (source, old, first, second)
}

#[test]
fn the_newest_complete_series_is_taken_in_order() {
    let (source, _, first, second) = two_versions();
    let suggestion = "Try:\n\n--- a/one\n+++ b/one\n@@ -1 +1 @@\n-new\n+other";
    let mut mails = [
        first,
        second.clone(),
        vec![second[2].clone(), reply("r1", "v2-1", "r", "Fine."), reply("r2", "r1", "s", suggestion)],
    ]
    .concat();
    for seed in 0..6 {
        fastrand::Rng::with_seed(seed).shuffle(&mut mails);
        let repo = receiver(&source, &format!("repo{seed}"), "base");
        mails.iter().enumerate().for_each(|(number, mail)| {
            repo.write(&format!("../maildir/cur/{number}"), mail.split_once('\n').unwrap().1)
        });
        let ran = if seed % 2 == 0 { repo.ferry_with("am", mails.concat()) } else { repo.ferry("am ../maildir") }.ok();
        assert_eq!(repo.id("HEAD"), source.id("HEAD"), "seed {seed}");
        assert!(ran.stderr.contains("the diff in the reply"), "{}", ran.stderr);
    }
}

#[test]
fn a_missing_part_is_named() {
    let (source, old, first, mut second) = two_versions();
    second.remove(2);
    let repo = receiver(&source, "repo", "base");
    repo.ferry_with("am", second.concat()).fails(128, "lacks 2/3");
    assert_eq!((repo.id("HEAD"), repo.has(".git/rebase-apply")), (source.id("base"), false));
    assert!(repo.ferry_with("am", second.concat() + &first.concat()).ok().stderr.contains("lacks 2/3, so v1 is taken"));
    assert_eq!(repo.id("HEAD"), old);

    for (name, command) in [("asked", "am --no-thread ../both"), ("picked", "am ../one ../three")] {
        let repo = receiver(&source, name, "base");
        [("../one", second[1].clone()), ("../three", second[2].clone()), ("../both", second[1..].concat())]
            .iter()
            .for_each(|(file, text)| repo.write(file, text));
        repo.ferry(command).ok();
        assert_eq!(repo.git("log --format=%s").text(), "Add three\nAdd one\nstart");
    }
}

#[test]
fn unrelated_series_and_broken_links_lose_no_patch() {
    let source = small_series(&Place::new());
    let series = version(&source, 1, None).concat().replace("Message-ID: <v1-0", "Message-ID: <renamed");
    for name in ["x", "y"] {
        commit_files(&source, "Fix a typo", &[(name, "new\n")]);
    }
    let singles = source.git("format-patch --stdout -2 -N --thread").text() + "\n";
    let repo = receiver(&source, "repo", "base");
    repo.ferry_with("am", series + &singles).ok();
    assert_eq!(repo.id("HEAD"), source.id("HEAD"));
}

#[test]
fn reviews_are_gathered_on_request() {
    let (source, _, first, second) = two_versions();
    let replies = [
        reply("a", "v2-0", "all", "> Acked-by: quoted <quoted@example.invalid>\nTested-by: all <all@example.invalid>"),
        reply("b", "v2-1", "r", "Why?"),
        reply("c", "b", "r", "  Reviewed-by: r <r@example.invalid>\nAcked-by: Absent <absent@example.invalid>"),
        reply("d", "v1-2", "stale", "Reviewed-by: stale <stale@example.invalid>"),
    ];
    let repo = receiver(&source, "repo", "base");
    let said = repo.ferry_with("am --trailers -s", [first, second, replies.into()].concat().concat()).ok().stderr;
    assert!(said.contains("'Acked-by: Absent <absent@example.invalid>' is left out"), "{said}");
    let trailers = repo.git("log -3 --format=%(trailers:keyonly,separator=%x2C)").text();
    assert_eq!(trailers, "Tested-by,Signed-off-by\nTested-by,Signed-off-by\nTested-by,Reviewed-by,Signed-off-by");
}

/// Each line is `ID PARENT SENDER DAY FILE=CONTENT SUBJECT`, for a mail that makes that file. Returns the files made.
fn files_after(posts: &str) -> Result<String, String> {
    let mail = |line: &str| {
        let [id, parent, sender, day, change, subject] = line.trim().splitn(6, ' ').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let (file, content) = change.split_once('=').unwrap();
        let link = if parent == "-" { String::new() } else { format!("In-Reply-To: <{parent}@example.invalid>\n") };
        format!(
            "From x Mon Jan  1 00:00:00 2024\nMessage-ID: <{id}@example.invalid>\n{link}From: {sender}@example.invalid\n\
             Date: {day} Jan 2024 10:00:00 +0000\nSubject: {subject}\n\n---\ndiff --git a/{file} b/{file}\n\
             new file mode 100644\n--- /dev/null\n+++ b/{file}\n@@ -0,0 +1 @@\n+{content}\n"
        )
    };
    let repo = Place::new().init("repo");
    let ran = repo.ferry_with("am", posts.split(';').map(mail).collect::<String>());
    if ran.code == 0 { Ok(repo.git("grep .").text().replace('\n', " ")) } else { Err(ran.stderr) }
}

#[test]
fn only_a_later_form_of_the_same_work_replaces_a_patch() {
    let series = "1 - a 1 f=1 [PATCH 1/2] One; 2 1 a 1 g=1 [PATCH 2/2] Two";
    for (more, expected) in [
        ("3 - b 2 h=1 [PATCH 1/2] One; 4 3 b 2 i=1 [PATCH 2/2] Two", "f:1 g:1 h:1 i:1"),
        ("3 - b 2 h=1 [PATCH v2] One", "f:1 g:1 h:1"),
        ("3 1 b 2 h=1 [PATCH v2] Other", "f:1 g:1 h:1"),
        ("3 2 a 2 g=2 [PATCH v2 2/2] Two", "f:1 g:2"),
        ("3 - a 2 g=2 [PATCH RESEND 2/2] Two", "f:1 g:2"),
        ("3 - a 2 f=2 [PATCH 1/2] One; 4 3 a 2 g=2 [PATCH 2/2] Two", "f:2 g:2"),
        ("3 2 b 2 h=1 AW: [PATCH 2/2] Two; 4 2 b 2 i=1 回复：[PATCH 2/2] Two", "f:1 g:1"),
    ] {
        assert_eq!(files_after(&format!("{series}; {more}")).as_deref(), Ok(expected), "{more}");
    }
    assert_eq!(files_after("1 - a 1 f=1 [RFC PATCH v2] One; 2 - a 9 f=2 [PATCH] One").as_deref(), Ok("f:2"));
    assert!(
        files_after("1 - a 1 f=1 [PATCH 1/2] One; 2 - b 28 g=1 [PATCH 2/2] Two").unwrap_err().contains("lacks 2/2")
    );
}
