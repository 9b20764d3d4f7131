//! Rules mean what they mean to git-filter-repo. The library's own tests hold random patterns against Python.

use super::reshaped;
use crate::support::{Place, commit, inline, places};

const TEXT: &str = "<token>abc</token> key={a1} 'x' \"y' aa&b\npin=12\n";

/// Each rule with the one part of [`TEXT`] that it changes, and what that becomes.
const REPLACEMENTS: [(&str, &str, &str); 11] = [
    (r"regex:\<token\>\w+\</token\>==>T", "<token>abc</token>", "T"),
    (r"regex:key={\w+}", "key={a1}", "***REMOVED***"),
    (r"regex:pin=\d+$==>P", "pin=12", "P"),
    (r"regex:\d+\n\Z==>P", "12\n", "P"),
    (r"regex:(?<=pin=)\d{,3}==>0", "12", "0"),
    (r#"regex:(['"])\w\1==>\1\1"#, "'x'", "''"),
    (r"regex:[a&&b]{4}==>", "aa&b", ""),
    (r"regex:key[^[ ]+==>k", "key={a1}", "k"),
    (r"regex:(?i)(?P<name>PIN)=(x)?\d+==>\g<name>\2\r\075$1", "pin=12", "pin\r=$1"),
    (r"regex:(?x) p i n \= # comment==>p", "pin=", "p"),
    ("glob:p?n[!a-z]*==>P", "pin=12", "P"),
];

#[test]
fn text_is_replaced_as_python_does_it() {
    let place = Place::new();
    place.imported("--bare source", commit("main", &inline("file", TEXT)));
    for (number, (rule, old, new)) in REPLACEMENTS.into_iter().enumerate() {
        place.write("rules", rule);
        let (ours, _) = reshaped(&place, &format!("{number}.git"), "--replace-text rules");
        assert_eq!(ours.git("show main:file").bytes(), TEXT.replace(old, new).as_bytes(), "{rule}");
    }
}

#[test]
fn what_cannot_be_honoured_is_refused_without_quoting_it() {
    let place = Place::new();
    place.imported("--bare source", commit("main", &inline("file", &"a".repeat(60))));
    for (rule, message) in [
        (r"regex:hunter2\p{L}", r"no escape \p"),
        (r"regex:hunter2(?i)x", "must be at the start"),
        (r"regex:(?L)hunter2", "flag L"),
        (r"regex:(?<=a+)hunter2", "fixed width"),
        (r"regex:hunter2==>\1", "names a group"),
        (r"regex:hunter2==>C:\q", r"no escape \q"),
        (r"regex:(a+)+\1(?=hunter2)", "too much backtracking"),
    ] {
        place.write("rules", format!("\n{rule}\n"));
        let refusal = place.ferry("convert source ours.git --replace-text rules").fails(1, message).fails(1, "line 2");
        assert!(!refusal.stderr.contains("hunter2") && !place.has("ours.git"), "{rule}");
    }
    place.write("rules", "regex:[[:alpha:]]+");
    let (_, report) = reshaped(&place, "ours.git", "--replace-text rules");
    assert!(places(&report, "doubtful-rule").starts_with("replace-text rule on line 1: Python reads"));
}

#[test]
fn paths_are_chosen_as_by_filter_repo() {
    let place = Place::new();
    let files = ["a==>b", "d/e/f", "d/g.c", "d/g_test.c", "\"space \"", "{x}"].map(|path| inline(path, path));
    place.imported("--bare source", commit("main", &files.concat()));
    for (number, (options, rules, kept)) in [
        ("--paths-from-file rules", "glob:d/e\n", "d/e/f"),
        ("--paths-from-file rules", "space \n {x}\n", "space ,{x}"),
        ("--paths-from-file rules", "d/g.c\nregex:(?<=/)(\\w)\\.c$==>\\g<1>1.c\n", "d/g1.c"),
        (r"--path-regex (?<!_test)\.c$ --path-regex ^{x}", "", "d/g.c,{x}"),
        ("--path a==>b", "", "a==>b"),
        ("--path-regex ==>|f$", "", "a==>b,d/e/f"),
        ("--path-rename d/e/:n/ --path-glob n", "", "n/f"),
    ]
    .into_iter()
    .enumerate()
    {
        place.write("rules", rules);
        let (ours, report) = reshaped(&place, &format!("{number}.git"), options);
        assert_eq!(ours.git("ls-tree -r --name-only main").text().replace('\n', ","), kept, "{options} {rules}");
        assert!(!report.to_string().contains("idle-rule"), "{options} {rules}");
    }
    let (_, report) = reshaped(&place, "idle.git", "--exclude-ref wip --ref-rename old:new --lfs *.psd");
    let idle = ["exclude-ref 'wip'", "ref-rename 'old:new'", "lfs '*.psd'"].map(|it| format!("{it} matched nothing"));
    assert_eq!(places(&report, "idle-rule"), idle.join("\n"));
}
