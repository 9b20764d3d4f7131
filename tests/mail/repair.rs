use super::*;
use crate::support::seeds;

/// Does to each line of the patch what a client does to a line of text.
fn damaged(mail: &str, damage: &dyn Fn(&str) -> String) -> String {
    let (head, patch) = mail.split_at(mail.find("\ndiff --git").unwrap() + 1);
    head.to_owned() + &patch.lines().map(|line| damage(line) + "\n").collect::<String>()
}

fn wrapped(line: &str, width: usize) -> String {
    let breaks =
        line.char_indices().enumerate().filter(|(column, (_, letter))| *letter == ' ' && (1..=width).contains(column));
    match breaks.last().filter(|_| line.chars().count() > width) {
        Some((_, (at, _))) => format!("{}\n{}", &line[..at], wrapped(&line[at + 1..], width)),
        None => line.into(),
    }
}

fn expanded(line: &str) -> String {
    line.chars().fold(String::new(), |text, letter| {
        let stop = " ".repeat(8 - text.chars().count() % 8);
        if letter == '\t' { text + &stop } else { format!("{text}{letter}") }
    })
}

fn no_break(line: &str) -> String {
    let line = line.replace("  ", "\u{a0} ");
    line.strip_prefix(' ').map_or(line.clone(), |rest| format!("\u{a0}{rest}"))
}

type Client = (&'static str, fn(&str) -> String);

const CLIENTS: [Client; 9] = [
    ("tabs", expanded),
    ("tabs", |line| line.replace('\t', "    ")),
    ("wrapped", |line| wrapped(line, 72)),
    ("wrapped", |line| wrapped(line, 40)),
    ("no-break", no_break),
    ("changed white space", |line| line.strip_prefix(' ').unwrap_or(line).into()),
    ("changed white space", |line| if line.starts_with(' ') { format!(" {line}") } else { line.into() }),
    ("wrapped", |line| {
        wrapped(&expanded(line), 76).lines().map(|line| no_break(line.trim_end())).collect::<Vec<_>>().join("\n")
    }),
    ("wrapped", |line| {
        line.chars().collect::<Vec<_>>().chunks(70).map(String::from_iter).collect::<Vec<_>>().join("\n")
    }),
];

#[test]
fn damage_is_undone_and_said() {
    let (mut tried, mut repaired) = (0, 0);
    for seed in seeds(6) {
        let mut project = Project::new(seed, false);
        for name in ["main.c", "src/deep/er/a-long-name-for-a-file-in-a-diffstat.txt"] {
            let old = project.files[name].content.clone();
            project.files.get_mut(name).unwrap().content = project.edited(&old);
        }
        let content = project.text(12);
        project.files.insert("with space.txt", crate::support::project::File { mode: "100644", content });
        project.commit("main", "Change\n");
        let source = checked_out(&Place::new(), "source", &project);
        let (repo, mail) = (receiver(&source, "repo", "base"), source.git("format-patch --stdout -1").text());
        for (number, (cause, client)) in CLIENTS.iter().enumerate() {
            let ran = repo.ferry_with("am --whitespace=nowarn", damaged(&mail, client));
            tried += 1;
            if ran.code == 0 {
                assert_eq!(history(&repo), history(&source), "seed {seed}, client {number}: {}", ran.stderr);
                assert!(
                    ran.stderr.contains("repaired the patch to") && ran.stderr.contains(cause),
                    "{number}: {}",
                    ran.stderr
                );
                repaired += 1;
                repo.git("reset -q --hard ORIG_HEAD").ok();
            } else {
                eprintln!("seed {seed}, client {number}: {}", ran.stderr);
                repo.ferry("am --abort").ok();
            }
        }
    }
    assert_eq!(repaired, tried);
}

fn one_change(added: &str) -> (Place, Place, String) {
    let source = small_series(&Place::new());
    let text = String::from_utf8(source.read("file")).unwrap();
    commit_files(&source, "Indent", &[("file", &text.replace("line 9\n", "\tline 9\n\n"))]);
    commit_files(&source, "Change", &[("file", &text.replace("line 9\n", &format!("\tline 9\n\n{added}")))]);
    let (repo, mail) = (receiver(&source, "repo", "HEAD~"), source.git("format-patch --stdout -1").text());
    (source, repo, mail)
}

#[test]
fn lost_trailing_space_and_mixed_indents_are_found() {
    let (source, repo, mail) = one_change("one \ntwo\nthree \n");
    let said = repo.ferry_with("apply --index", damaged(&mail, &|line| line.trim_end().into())).ok().stderr;
    assert!(said.contains("trailing white space removed"), "{said}");
    assert_eq!(repo.git("write-tree").text(), source.id("HEAD^{tree}"));

    let (source, repo, mail) = one_change("\tone\n        two\n\tthree\tfour\n");
    repo.ferry_with("am", damaged(&mail, &expanded)).ok();
    assert_eq!(repo.id("HEAD"), source.id("HEAD"));
}

#[test]
fn a_repaired_patch_still_applies_to_a_file_that_has_moved_on() {
    let (source, repo, mail) = one_change("\tnew\n");
    let moved = |repo: &Place| String::from_utf8(repo.read("file")).unwrap().replace("line 30\n", "");
    commit_files(&repo, "Move on", &[("file", &moved(&repo))]);
    repo.ferry_with("am", damaged(&mail, &expanded)).ok();
    assert_eq!(String::from_utf8(repo.read("file")).unwrap(), moved(&source));
}

#[test]
fn without_proof_nothing_is_repaired_and_the_line_is_named() {
    let (_, repo, mail) = one_change("\tnew text that is long enough for a client to wrap it\n");
    let (before, spaced) = (repo.id("HEAD"), damaged(&mail, &expanded));
    let unproven = |mail: &str| {
        mail.lines().filter(|line| !line.starts_with("index ")).map(|line| format!("{line}\n")).collect::<String>()
    };
    for (command, mail, complaint) in [
        (
            "am",
            spaced.replace("new text", "bad text"),
            "damaged beyond repair (tabs turned into spaces), first at line 11",
        ),
        ("am -3", spaced.replace("new text", "bad text"), "damaged beyond repair"),
        ("am --no-repair", spaced.clone(), "line 11 differs from the file only in white space"),
        ("am", unproven(&spaced), "line 10 differs from the file only in white space (likely tabs turned into spaces)"),
        ("am", unproven(&damaged(&mail, &|line| wrapped(line, 40))), "may have wrapped the line before"),
    ] {
        repo.ferry_with(command, mail).fails(128, complaint);
        assert_eq!(repo.id("HEAD"), before);
        repo.ferry("am --abort").ok();
    }
    let said = repo.ferry_with("am", mail.replace("new text", "own text") + "\n").ok().stderr;
    assert!(said.contains("does not give the blob that it names"), "{said}");
}
