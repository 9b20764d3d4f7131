//! Seeded random patterns, replacements and globs, against Python itself.

use std::io::{Seek, Write};
use std::process::Command;

use bstr::{BString, ByteSlice};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use super::Pattern;

/// Each line has a kind, a pattern, a replacement and a text. The answer is the new text, or "refused".
const ORACLE: &str = r#"
import fnmatch, re, sys, warnings
warnings.simplefilter("ignore")
for line in sys.stdin:
    kind, *fields = line.rstrip("\n").split(" ")
    pattern, replacement, text = map(bytes.fromhex, fields)
    try:
        if kind == "glob":
            print((replacement if fnmatch.fnmatchcase(text, pattern) else text).hex())
        else:
            print(re.sub(pattern, replacement, text).hex())
    except (re.error, IndexError):
        print("refused")
"#;

const ATOMS: &[&str] = &[
    "a", "a", "b", "b", "A", "c", ".", ".", " ", "é", r"\n", r"\w", r"\W", r"\s", r"\S", r"\d", r"\<", r"\>", "{", "}",
    "]", "[ab]", "[^a]", "[]a]", "[a-c]", "[^[ ]", "[a&&b]", r"[\w-]", r"[^\W\d]", r"\xc3", r"\141", "^", "$", "$",
    r"\b", r"\B", r"\A", r"\Z", r"\1", r"\2", "",
];
const REPEATS: &[&str] = &["*", "+", "?", "*?", "+?", "??", "{2}", "{,2}", "{1,}", "{1,3}?", "{2,3}", "{0}"];
const OPENINGS: &[&str] = &["(", "(", "(", "(?:", "(?=", "(?!", "(?>", "(?i:", "(?s:", "(?m:", "(?-i:"];
const FLAGS: &[&str] = &["", "", "", "(?i)", "(?m)", "(?s)", "(?x)"];
/// Put together at random, these are mostly malformed.
const SCRAPS: &[&str] = &[
    "a",
    "b",
    "1",
    "0",
    "7",
    "8",
    "x",
    "n",
    "i",
    "\\",
    "\\",
    "[",
    "[",
    "]",
    "]",
    "^",
    "-",
    "-",
    "(",
    ")",
    ")",
    "(?",
    "(?#",
    "(?P<n>",
    "(?P=n)",
    "(?x)",
    ":",
    "{",
    "}",
    ",",
    "*",
    "+",
    "?",
    "|",
    " ",
    "#",
    "~~",
    "[:alpha:]",
    r"\d",
];
const REPLACEMENT_SCRAPS: &[&str] =
    &["\\", "\\", "\\", "0", "1", "2", "7", "g<", "g<n>", ">", "n", "r", "b", "q", "$", "."];

#[derive(Debug)]
struct Case {
    kind: &'static str,
    pattern: String,
    replacement: String,
    text: String,
}

impl Case {
    fn our_answer(&self) -> crate::error::Result<Vec<u8>> {
        let text = self.text.as_bytes();
        if self.kind == "glob" {
            let is_match = Pattern::glob_for_path(self.pattern.as_bytes())?.is_match(text)?;
            return Ok(if is_match { self.replacement.as_bytes() } else { text }.to_vec());
        }
        let pattern = Pattern::new(self.pattern.as_bytes())?;
        let replaced = pattern.replace_all(text, &pattern.template(self.replacement.as_bytes())?)?;
        assert_eq!(pattern.is_match(text)?, replaced.is_some(), "{}", self.pattern);
        Ok(replaced.unwrap_or_else(|| text.to_vec()))
    }
}

fn joined(pieces: &'static [&'static str], most: usize) -> impl Strategy<Value = String> {
    vec(select(pieces), 1..=most).prop_map(|pieces| pieces.concat())
}

fn patterns() -> impl Strategy<Value = String> {
    let body = select(ATOMS).prop_map(String::from).prop_recursive(4, 12, 3, |inner| {
        prop_oneof![
            4 => vec(inner.clone(), 2..4).prop_map(|parts| parts.concat()),
            2 => vec(inner.clone(), 2..4).prop_map(|parts| parts.join("|")),
            3 => (select(OPENINGS), inner.clone()).prop_map(|(opening, body)| format!("{opening}{body})")),
            3 => (select(ATOMS), select(REPEATS)).prop_map(|(atom, repeat)| format!("{atom}{repeat}")),
            1 => (select(ATOMS), "[*+?]").prop_map(|(atom, repeat)| format!("{atom}{repeat}+")),
            2 => (inner.clone(), select(REPEATS)).prop_map(|(body, repeat)| format!("({body}){repeat}")),
            1 => ("[=!]", joined(&ATOMS[..20], 2)).prop_map(|(sign, body)| format!("(?<{sign}{body})")),
            1 => (inner.clone(), inner).prop_map(|(yes, no)| format!("(a)?(?(1)(?:{yes})|(?:{no}))")),
        ]
    });
    (select(FLAGS), body).prop_map(|(flags, body)| format!("{flags}{body}"))
}

fn cases() -> impl Strategy<Value = Case> {
    let case = |kind: &'static str| move |(pattern, replacement, text)| Case { kind, pattern, replacement, text };
    let text = "[aaabbAc1 <{\n\né]{1,9}";
    let replacements = select(&["<>", r"<\g<0>>", r"<\1>"][..]).prop_map(String::from);
    prop_oneof![
        6 => (patterns(), replacements, text).prop_map(case("sub")),
        2 => (joined(SCRAPS, 7), "X", "[ab1x,:~ \\]\\[{}^-]{1,9}").prop_map(case("sub")),
        1 => (Just("(?P<n>a)(b)?".to_owned()), joined(REPLACEMENT_SCRAPS, 5), text).prop_map(case("sub")),
        1 => ("[*?]?(\\[!?[abc\\]\\\\^-]{0,5}\\]?)?[*?a/]{0,2}", "X", "[abc/\n\\]\\\\^-]{1,2}").prop_map(case("glob")),
    ]
}

fn answers_of_python(cases: &[Case]) -> Vec<Option<BString>> {
    let hex = |text: &str| data_encoding::HEXLOWER.encode(text.as_bytes());
    let mut input = tempfile::tempfile().unwrap();
    for case in cases {
        writeln!(input, "{} {} {} {}", case.kind, hex(&case.pattern), hex(&case.replacement), hex(&case.text)).unwrap();
    }
    input.rewind().unwrap();
    let output = Command::new("python3").args(["-c", ORACLE]).stdin(input).output().unwrap();
    assert!(output.status.success(), "{}", output.stderr.as_bstr());
    output.stdout.lines().map(|line| data_encoding::HEXLOWER.decode(line).ok().map(BString::from)).collect()
}

#[test]
#[ignore = "needs Python 3.11"]
fn random_rules_give_what_python_gives() {
    let seeds: usize = std::env::var("FERRY_SEEDS").map_or(1, |count| count.parse().unwrap());
    let mut runner = TestRunner::deterministic();
    let strategy = cases();
    let cases: Vec<Case> = (0..2000 * seeds).map(|_| strategy.new_tree(&mut runner).unwrap().current()).collect();
    let answers = answers_of_python(&cases);
    assert_eq!(answers.len(), cases.len());

    let mut differences: Vec<String> = Vec::new();
    let mut unsupported = 0;
    for (case, theirs) in cases.iter().zip(answers) {
        let ours = case.our_answer().map(BString::from).map_err(|error| error.to_string());
        if ours.as_ref().is_err_and(|error| error.contains("is not supported")) {
            unsupported += 1;
        } else if ours.as_ref().ok() != theirs.as_ref() {
            let Case { pattern, replacement, text, .. } = case;
            differences.push(format!("{pattern} ==> {replacement} on {text:?}: {ours:?}, but Python has {theirs:?}"));
        }
    }
    assert!(unsupported < cases.len() / 25, "{unsupported} are refused");
    differences.sort_by_key(String::len);
    assert!(differences.is_empty(), "{} differences:\n{}", differences.len(), differences.join("\n"));
}

#[test]
fn a_long_text_is_searched_to_its_end_and_a_runaway_search_is_an_error() {
    let text = [&b"word ".repeat(300_000)[..], b"key=value"].concat();
    let pattern = Pattern::new(br"(?<=key=)\w+").unwrap();
    let replaced = pattern.replace_all(&text, &pattern.template(b"gone").unwrap()).unwrap().unwrap();
    assert!(replaced.ends_with(b"word key=gone"));

    let error = Pattern::new(br"(a+)+\1(?=b)").unwrap().is_match(&[b'a'; 60]).unwrap_err();
    assert!(error.to_string().contains("too much backtracking"));
}
