//! `.bzrignore` as `.gitignore`.
//!
//! In Bazaar an exception (`!`) beats any ordinary pattern, and `!!` beats any exception, whatever their order. In Git
//! the last line that matches counts. So the lines are written in those three groups.

mod glob;
mod regexp;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Class, HistoryWriter, Topic};
use git_ferry_core::object::{Entry, Kind, Mode, Objects};
use git_ferry_core::{ObjectId, Result, printable};

const UNTRANSLATED: Topic = Topic::new("bzr-ignore-pattern", Class::Loss, "ignore patterns that Git cannot express");

const HEADING: &str = "# Translated from .bzrignore\n";

#[derive(Default)]
pub(super) struct Translator {
    /// By the blob of the `.bzrignore`.
    translations: HashMap<ObjectId, String>,
    reported: HashSet<BString>,
}

impl Translator {
    /// `tree`, with the translation of its `.bzrignore` after any `.gitignore` of its own.
    pub fn add_gitignore(
        &mut self,
        tree: ObjectId,
        place: &dyn Fn() -> String,
        writer: &mut HistoryWriter<'_>,
    ) -> Result<ObjectId> {
        let Some(bzrignore) = writer.editor().lookup(tree, b".bzrignore")? else { return Ok(tree) };
        let own = writer.editor().lookup(tree, b".gitignore")?;
        if !bzrignore.mode.is_regular() || own.is_some_and(|own| !own.mode.is_regular()) {
            self.report(b"all, since .bzrignore or .gitignore is a link or a folder", place, writer);
            return Ok(tree);
        }
        if !self.translations.contains_key(&bzrignore.id) {
            let translation = translate(&writer.objects().read(bzrignore.id, Kind::Blob)?);
            for pattern in &translation.untranslated {
                self.report(pattern, place, writer);
            }
            self.translations.insert(bzrignore.id, translation.gitignore);
        }

        let mut text: Vec<u8> = match own {
            Some(own) => writer.objects().read(own.id, Kind::Blob)?.to_vec(),
            None => Vec::new(),
        };
        if !text.is_empty() && !text.ends_with(b"\n") {
            text.push(b'\n');
        }
        text.extend_from_slice(self.translations[&bzrignore.id].as_bytes());
        let editor = writer.editor();
        let id = editor.writer().write(Kind::Blob, text, None)?;
        editor.start(Some(tree));
        editor.set(b".gitignore", Entry { mode: own.map_or(Mode::FILE, |own| own.mode), id })?;
        editor.write()
    }

    fn report(&mut self, pattern: &[u8], place: &dyn Fn() -> String, writer: &mut HistoryWriter<'_>) {
        if self.reported.insert(pattern.into()) {
            writer.report().note(UNTRANSLATED, format!("{}: {}", place(), printable(pattern)));
        }
    }
}

struct Translation {
    gitignore: String,
    untranslated: Vec<BString>,
}

fn translate(bzrignore: &[u8]) -> Translation {
    let mut ordinary = HEADING.to_owned();
    let mut exceptions = String::new();
    let mut overriding = String::new();
    let mut untranslated: Vec<BString> = Vec::new();
    for bytes in bzrignore.lines() {
        let Ok(line) = bytes.to_str().map(|line| line.trim_end_matches('\r')) else {
            untranslated.extend(Some(bytes.into()).filter(|line: &BString| !line.starts_with(b"#")));
            continue;
        };
        if line.is_empty() || line.starts_with('#') {
            ordinary += &format!("{line}\n");
            continue;
        }
        let (group, sign, pattern) = match (line.strip_prefix("!!"), line.strip_prefix('!')) {
            (Some(pattern), _) => (&mut overriding, "", pattern),
            (None, Some(pattern)) => (&mut exceptions, "!", pattern),
            (None, None) => (&mut ordinary, "", line),
        };
        let translated = match pattern.strip_prefix("RE:") {
            Some(expression) => regexp::translate(expression.trim_end_matches('/')),
            None => glob::translate(pattern).map(|line| vec![line]),
        };
        match translated {
            Some(lines) => group.extend(lines.iter().map(|line| format!("{sign}{}\n", with_ends_escaped(line)))),
            None => untranslated.push(bytes.into()),
        }
    }
    Translation { gitignore: ordinary + &exceptions + &overriding, untranslated }
}

/// Git gives a meaning to the first character of a line, and drops spaces at its end.
fn with_ends_escaped(pattern: &str) -> String {
    let start = if pattern.starts_with(['#', '!']) { "\\" } else { "" };
    match pattern.strip_suffix(' ') {
        Some(rest) => format!("{start}{rest}\\ "),
        None => format!("{start}{pattern}"),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_usual_patterns_read_as_someone_would_write_them() {
        let translation =
            translate(b"# made\n!!x.o\n!keep.o\n*.o\r\n./build/\ndoc\\**\\*.html\nRE:.*\\.py[co]\nRE:\\d+\n");
        let expected = "# made\n*.o\n/build\n/doc/**/*.html\n/**/*.py[co]\n!keep.o\nx.o\n";
        assert_eq!(translation.gitignore, format!("{HEADING}{expected}"));
        assert_eq!(translation.untranslated, ["RE:\\d+"]);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_pattern_gives_a_few_lines_that_negate_nothing(pattern in "(RE:)?a?[aé/*?.^$|:(){}\\[\\]\\\\+2-]{1,14}") {
            let translation = translate(pattern.as_bytes());
            prop_assert!(translation.gitignore.lines().count() <= 1 + regexp::MOST_LINES);
            prop_assert!(translation.gitignore.lines().all(|line| !line.starts_with('!')));
            prop_assert!(translation.untranslated.is_empty() || translation.gitignore == HEADING);
        }
    }
}
