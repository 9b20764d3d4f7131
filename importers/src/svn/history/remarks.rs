//! Reporting what a tree has and Git cannot hold, once for each path however many branches have it.

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use git_ferry_core::convert::{Class, HistoryWriter, Topic};
use git_ferry_core::{Result, printable};

use super::mergeinfo::PROPERTIES;
use super::translate::Translations;
use crate::svn::journal::Props;
use crate::svn::path;

pub(super) const EMPTY_FOLDER: Topic =
    Topic::new("empty-folder", Class::Loss, "empty folders").changed_by("--keep-empty-folders").routine();
const IGNORE: Topic = Topic::new("svn-ignore", Class::Loss, "ignore patterns").changed_by("--gitignore");
const EOL_STYLE: Topic = Topic::new("svn-eol-style", Class::Loss, "line-end styles; the files have their stored bytes")
    .changed_by("--gitattributes");
const KEYWORDS: Topic =
    Topic::new("svn-keywords", Class::Loss, "keywords, which stay unexpanded").changed_by("--expand-keywords");
const EXTERNALS: Topic = Topic::new("svn-externals", Class::Loss, "externals").changed_by("--inline-externals");
const SUBTREE_MERGE: Topic =
    Topic::new("subtree-mergeinfo", Class::Loss, "merges recorded on a file or subfolder").routine();
const OTHER_PROPERTY: Topic = Topic::new("svn-property", Class::Loss, "other properties");

/// Where a tree is being built.
#[derive(Default)]
pub(super) struct Remarks {
    pub line: BString,
    pub revision: u64,
    /// From the line's folder.
    pub path: BString,
    made: HashSet<(&'static str, BString, BString)>,
}

impl Remarks {
    pub fn place(&self) -> String {
        path::place(&path::join(&self.line, &self.path), self.revision)
    }

    pub fn note(&mut self, topic: Topic, detail: &[u8], writer: &mut HistoryWriter<'_>) {
        if self.is_new(topic.code, detail) {
            writer.report().note(
                topic,
                if detail.is_empty() { self.place() } else { format!("{}: {}", self.place(), printable(detail)) },
            );
        }
    }

    /// Whether this has not been said of the current path before.
    pub fn is_new(&mut self, what: &'static str, detail: &[u8]) -> bool {
        self.made.insert((what, self.path.clone(), detail.into()))
    }

    pub fn properties(
        &mut self,
        old: &Props,
        new: &Props,
        translations: Translations,
        writer: &mut HistoryWriter<'_>,
    ) -> Result<()> {
        for (name, _) in new.0.iter().filter(|pair| !old.0.contains(pair)) {
            let (topic, is_carried) = match &name[..] {
                b"svn:executable" | b"svn:special" => continue,
                b"svn:ignore" | b"svn:global-ignores" => (IGNORE, translations.gitignore),
                b"svn:eol-style" => (EOL_STYLE, translations.gitattributes),
                b"svn:keywords" => (KEYWORDS, translations.keywords),
                b"svn:externals" => {
                    let value = new.read("svn:externals", writer.objects())?;
                    let lines = value
                        .lines()
                        .map(<[u8]>::trim_ascii)
                        .filter(|line| !translations.externals && !line.is_empty() && !line.starts_with(b"#"));
                    lines.for_each(|line| self.note(EXTERNALS, line, writer));
                    continue;
                }
                name if PROPERTIES.iter().any(|(merges, _)| merges.as_bytes() == name) => {
                    (SUBTREE_MERGE, self.path.is_empty())
                }
                _ => (OTHER_PROPERTY, false),
            };
            if !is_carried {
                self.note(topic, name, writer);
            }
        }
        Ok(())
    }
}
