//! The lines that start a function or a section, for the `@@` line of a hunk.

use bstr::ByteSlice;
use regex::bytes::{Regex, RegexBuilder};

use crate::error::{Error, Result};
use crate::repo::Config;

/// For the `diff` attribute's built-in values, in the form of `diff.NAME.xfuncname`.
const LANGUAGES: [(&str, &str); 28] = [
    (
        "ada",
        "!(?i)^(?:.*\\s)?(?:is\\s+new|renames|is\\s+separate)(?:\\s.*)?$\n!(?i)^\\s*with\\s\n\
         (?i)^\\s*((?:procedure|function|package|protected|task)\\s.*)",
    ),
    ("bash", r"^\s*((?:function\s+[A-Za-z_]\w*(?:\s*\(\s*\)|\s)|[A-Za-z_]\w*\s*\(\s*\)).*)"),
    ("bibtex", r"(@[A-Za-z]+\s*\{?.*)"),
    ("cpp", "!^\\s*[A-Za-z_]\\w*:\\s*(?:$|//|/\\*)\n^(?:::\\s*)?[A-Za-z_].*"),
    (
        "csharp",
        "!(?:^|\\s)(?:do|while|for|foreach|if|else|new|default|return|switch|case|throw|catch|using|lock|fixed)(?:[\\s(]|$)\n\
         ^\\s*((?:[\\w@.\\[\\]]+(?:<[\\w@.,<>\\[\\]\\s]+>)?\\s+)+[\\w@.\\[\\]]+(?:<[\\w@.,<>\\[\\]\\s]+>)?(?:\\s*\\([^;]*|[^;=:,()]*))$",
    ),
    ("css", "![:;]\\s*$\n^[:\\[@.#]?\\w.*"),
    ("dts", "![;=]\n^\\s*((?:/\\s*\\{|&?[A-Za-z_]).*)"),
    ("elixir", r"^\s*((?:def(?:macro|module|impl|protocol|p)?|test)\s.*)"),
    (
        "fortran",
        "!(?i)^(?:[C*]|\\s*!)\n!(?i)^\\s*MODULE\\s+PROCEDURE\\s\n\
         (?i)^\\s*((?:END\\s+)?(?:PROGRAM|MODULE|BLOCK\\s+DATA|(?:[^!'\"\\s]+\\s+)*(?:SUBROUTINE|FUNCTION))\\s+[A-Z].*)",
    ),
    ("fountain", r"(?i)^(?:\.[^.]|(?:int|ext|est|int\.?/ext|i/e)[. ]).*"),
    ("golang", "^\\s*(func.*)\n^\\s*(type\\s.*(?:struct|interface)\\s*\\{?)"),
    ("html", r"^\s*(<[Hh][1-6](?:\s.*)?>.*)"),
    ("ini", r"^\s*\[[^\]]+\]"),
    (
        "java",
        "!^\\s*(?:catch|do|for|if|instanceof|new|return|switch|throw|while)\n\
         ^\\s*((?:[a-z-]+\\s+)*(?:class|enum|interface|record)\\s.*)\n\
         ^\\s*((?:[A-Za-z_<&][\\w\\[\\]?&<>.,]*\\s+)+[A-Za-z_]\\w*\\s*\\([^;]*)$",
    ),
    ("kotlin", r"^\s*((?:[a-z]+\s+)*(?:fun|class|interface).*)"),
    ("markdown", r"^ {0,3}#{1,6}\s.*"),
    ("matlab", r"^\s*(?:classdef|function)\s.*|^(?:%%%?|##)\s.*"),
    (
        "objc",
        "!^\\s*(?:do|for|if|else|return|switch|while)\n^\\s*([-+]\\s*\\(\\s*[A-Za-z_][\\w*\\s]*\\)\\s*[A-Za-z_].*)\n\
         ^\\s*((?:[A-Za-z_]\\w*\\s+)+[A-Za-z_]\\w*\\s*\\([^;]*)$\n^@(?:implementation|interface|protocol)\\s.*",
    ),
    (
        "pascal",
        "^(?:(?:class\\s+)?(?:procedure|function)|constructor|destructor|interface|implementation|initialization|finalization).*\n\
         ^.*=\\s*(?:class|record).*",
    ),
    (
        "perl",
        "^package .*\n^sub [\\w':]+\\s*(?:\\([^)]*\\)\\s*)?(?::[^;#]*)?(?:\\{\\s*)?(?:#.*)?$\n\
         ^(?:BEGIN|END|INIT|CHECK|UNITCHECK|AUTOLOAD|DESTROY)\\s*(?:\\{\\s*)?(?:#.*)?$\n^=head\\d .*",
    ),
    (
        "php",
        "^\\s*((?:(?:public|protected|private|static|abstract|final)\\s+)*function.*)\n\
         ^\\s*((?:(?:(?:final|abstract)\\s+)?class|enum|interface|trait).*)",
    ),
    ("python", r"^\s*((?:class|(?:async\s+)?def)\s.*)"),
    ("r", r"^\s*([A-Za-z][\w.]*\s*(?:<-|=)\s*function.*)"),
    ("ruby", r"^\s*((?:class|module|def)\s.*)"),
    (
        "rust",
        r#"^\s*((?:pub(?:\([^)]+\))?\s+)?(?:(?:async|const|unsafe|extern\s+"[^"]+")\s+)?(?:struct|enum|union|mod|trait|fn|impl|macro_rules!)[<\s][^;]*)$"#,
    ),
    (
        "scheme",
        "^\\(.*\n^\\s*(\\((?:define|def(?:struct|syntax|class|method|rules|record|proto|alias)?|library|module|struct|class)[-*/\\s].*)\n^ {1,2}(\\([Dd][Ee][Ff].*)",
    ),
    (
        "swift",
        r"^\s*((?:@\w+(?:\([^()]*\))?\s+)*(?:[a-z]+(?:\([a-z]+\))?\s+)*(?:func|init|deinit|subscript|class|struct|enum|protocol|extension|actor)[\s(<?!{].*)",
    ),
    ("tex", r"^\\(?:(?:sub)*section|chapter|part)\*?\{.*"),
];

/// By default, any line that starts with a letter, `_` or `$`.
#[derive(Default)]
pub struct Headings {
    /// The first that matches decides. One paired with `false` rules the line out.
    patterns: Vec<(Regex, bool)>,
}

impl Headings {
    /// For files whose `diff` attribute is `driver`.
    pub fn of_driver(config: &Config, driver: &[u8]) -> Result<Self> {
        let configured = |key: &str| config.strings_in("diff", driver, key).pop();
        let built_in = || LANGUAGES.iter().find(|(name, _)| name.as_bytes() == driver).map(|(_, it)| it.to_string());
        let patterns = configured("xfuncname")
            .map(|extended| from_posix(&extended.to_str_lossy(), false))
            .or_else(|| configured("funcname").map(|basic| from_posix(&basic.to_str_lossy(), true)))
            .or_else(built_in);
        Self::matching(&patterns.unwrap_or_default())
            .map_err(|error| error.at(format!("diff.{}.xfuncname", crate::printable(driver))))
    }

    /// One pattern a line, after `!` if it rules lines out. The first group, if there is one, is the heading.
    pub fn matching(patterns: &str) -> Result<Self> {
        let compile = |line: &str| {
            let pattern = RegexBuilder::new(line.strip_prefix('!').unwrap_or(line)).unicode(false).build();
            Ok((pattern.map_err(Error::foreign)?, !line.starts_with('!')))
        };
        Ok(Self { patterns: patterns.lines().map(compile).collect::<Result<_>>()? })
    }

    pub(super) fn in_line<'a>(&self, line: &'a [u8]) -> Option<&'a [u8]> {
        if self.patterns.is_empty() {
            return matches!(line, [b'a'..=b'z' | b'A'..=b'Z' | b'_' | b'$', ..]).then_some(line);
        }
        let line = line.lines().next()?;
        let (pattern, accepts) = self.patterns.iter().find(|(pattern, _)| pattern.is_match(line))?;
        let groups = pattern.captures(line).filter(|_| *accepts)?;
        groups.get(1).or(groups.get(0)).map(|found| found.as_bytes())
    }
}

/// In POSIX a backslash or `[` inside brackets is itself, and a basic pattern escapes its operators.
fn from_posix(pattern: &str, is_basic: bool) -> String {
    let (mut out, mut rest) = (String::new(), pattern);
    let take = |rest: &mut &str| rest.chars().next().inspect(|letter| *rest = &rest[letter.len_utf8()..]);
    while let Some(letter) = take(&mut rest) {
        match letter {
            '[' => {
                out.push('[');
                out.extend(rest.starts_with('^').then(|| take(&mut rest)).flatten());
                let start = out.len();
                while let Some(member) = take(&mut rest).filter(|&member| member != ']' || out.len() == start) {
                    match rest.find(":]").filter(|_| member == '[' && rest.starts_with(':')) {
                        Some(end) => {
                            out.extend(["[", &rest[..end + 2]]);
                            rest = &rest[end + 2..];
                        }
                        None => out.extend("\\[]&~".contains(member).then_some('\\').into_iter().chain([member])),
                    }
                }
                out.push(']');
            }
            '\\' => match take(&mut rest) {
                Some(operator) if is_basic && "(){}|+?".contains(operator) => out.push(operator),
                escaped => out.extend(['\\'].into_iter().chain(escaped)),
            },
            _ if is_basic && "(){}|+?".contains(letter) => out.extend(['\\', letter]),
            _ => out.push(letter),
        }
    }
    out
}
