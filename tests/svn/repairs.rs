//! What any source may hold and Git may not.

use super::START;
use crate::support::dump::Dump;
use crate::support::places;
use crate::support::subversion::converted;

#[test]
fn any_author_becomes_a_valid_identity() {
    let authors: [&[u8]; 8] = [
        b"-",
        b"",
        b"<<odd>>",
        b"two\nlines",
        b"Full Name <full@example.invalid>",
        b"mail@example.invalid",
        b"Zo\xeb",
        b"a > b",
    ];
    let dump = authors.iter().enumerate().fold(Dump::of(&[]), |dump, (number, author)| {
        dump.then_with(&format!("add f{number} 1"), &[("svn:author", author)])
    });
    let (repo, report) = converted(&dump, "--email-domain example.invalid");
    let expected =
        "unknown,unknown unknown,unknown odd,odd two lines,two.lines Full Name,full mail,mail Zoë,Zoë a b,a.b";
    assert_eq!(repo.git("log --reverse --format=%an,%al").text().replace('\n', " "), expected);
    assert!(
        places(&report, "repaired-author").contains("/@4: 'two\\nlines' becomes two lines <two.lines@example.invalid>")
    );
    assert!(places(&report, "unmapped-author").contains("(no author) = unknown <unknown@example.invalid>"));
}

#[test]
fn absent_early_and_broken_dates_are_repaired() {
    let dates: [&[u8]; 4] = [b"-", b"1969-12-31T00:00:00.000000Z", b"some day", b"1970-01-01T00:00:07.900000Z"];
    let dump = dates
        .iter()
        .enumerate()
        .fold(Dump::of(&[]), |dump, (number, date)| dump.then_with(&format!("add f{number} 1"), &[("svn:date", date)]));
    let (repo, report) = converted(&dump, "");
    assert_eq!(
        [repo.git("log --reverse --format=%at").text(), places(&report, "repaired-date")],
        ["0\n0\n0\n7", "/@1\n/@2\n/@3"]
    );
}

#[test]
fn text_and_paths_have_separate_fallback_encodings() {
    let dump = Dump::of(&["add größe 1"]).then_with("add %E4%E0 1", &[("svn:log", b"\xe4\xe0\r\nwith \0 in it")]);
    let (repo, report) = converted(&dump, "");
    assert_eq!(
        [repo.git("log -1 --format=%B").text(), repo.git("ls-tree --name-only main").text()],
        ["äà\nwith  in it", "\"gr\\303\\266\\303\\237e\"\n\"\\344\\340\""]
    );
    assert_eq!(
        ["text-encoding", "repaired-message", "path-not-utf8"].map(|code| places(&report, code)),
        ["/@2: the message", "/@2", "/\\xe4\\xe0@2"]
    );
    let (repo, report) = converted(&dump, "--encoding koi8-r --path-encoding windows-1251");
    assert_eq!(
        [repo.git("log -1 --format=%s").text(), repo.files("main"), places(&report, "path-encoding")],
        ["ДЮ with  in it", "größe да", "/\\xe4\\xe0@2"]
    );
    repo.at("..")
        .ferry_with("convert - clash --path-encoding windows-1251", dump.then("add да 2").bytes())
        .fails(1, "both become 'да'");
}

#[test]
fn ref_names_are_repaired_without_collision() {
    let names = ["a%20b", "a_b", "x~1", "Größe", "größe", "main", "HEAD"]
        .map(|name| format!("cp trunk@1 branches/{name}; cp trunk@1 tags/{name}"));
    let (repo, report) = converted(&Dump::of(&[START, &names.join("; ")]), "");
    assert_eq!(
        repo.git("for-each-ref --format=%(refname:lstrip=2) refs/heads").text().replace('\n', " "),
        "Größe HEAD_ a_b a_b-2 größe-2 main main-2 x_1"
    );
    assert_eq!(repo.id("refs/heads/main"), repo.commit_of("/trunk@1"));
    assert!(places(&report, "renamed-ref").contains("'a b' becomes refs/tags/a_b-2"));
}

#[test]
fn forbidden_paths_are_left_out_and_hazards_reported() {
    let script = "mkdir .git; add .git/config x; mkdir d; mkdir d/..; add d/../up x; add GIT~1 x; add aux.c 1; add a:b 1; add Case 1; add case 2";
    let (repo, report) = converted(&Dump::of(&[script, "add .gitmodules link x; set .gitmodules svn:special *"]), "");
    assert_eq!(repo.files("main"), "Case a:b aux.c case");
    assert_eq!(places(&report, "forbidden-path").lines().count(), 4);
    assert_eq!([places(&report, "windows-path"), places(&report, "case-clash")], ["/a:b@1\n/aux.c@1", "Case and case"]);
    assert!(
        !repo
            .git("cat-file --batch-check --batch-all-objects")
            .text()
            .contains(&repo.git_with("hash-object --stdin", "x").text())
    );
}

#[test]
fn kinds_change_and_folders_swap() {
    let scripts = [
        "add f 1; mkdir p; mkdir p/c; add p/c/x 1; add l link f",
        "rm f; mkdir f; add f/inner 1; set l svn:special *",
        "replace p/c@2 p; cp p@2 p/c; rm p/c/c; add p/c/y 1",
        "set l svn:special -; set l svn:executable *",
    ];
    let (repo, _) = converted(&Dump::of(&scripts), "");
    let link = |back: u8| repo.git(&format!("ls-tree --format=%(objectmode):%(objectsize) main~{back} l")).text();
    assert_eq!(
        [repo.files("main"), link(3), link(2), link(0)],
        ["f/inner l p/c/y p/x", "100644:6", "120000:1", "100755:6"]
    );
}

#[test]
fn a_file_too_large_to_push_is_converted_with_a_warning() {
    let (repo, report) = converted(&Dump::of(&[&format!("add huge {}", "0123456789".repeat(10_000_001))]), "");
    assert_eq!(
        [places(&report, "large-file"), repo.git("cat-file -s main:huge").text()],
        ["/huge@1: 100 MB", "100000010"]
    );
}
