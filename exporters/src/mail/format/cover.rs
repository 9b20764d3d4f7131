//! The cover letter, and the comparisons with an earlier version.

use bstr::ByteSlice;
use git_ferry_core::date::Date;
use git_ferry_core::mail::message::title_and_body;
use git_ferry_core::mail::{mbox, trim_end};
use git_ferry_core::object::{Kind, Objects};
use git_ferry_core::person::Person;
use git_ferry_core::revision::Selection;
use git_ferry_core::text::{Encoding, plain_lines};
use git_ferry_core::{AtPath, Error, ObjectId, Result, excerpt};

use super::heading::Heading;
use super::options::Description;
use super::range::{commits_of, tip};
use super::{Mail, STAT_WIDTH, Series};
use crate::diff::{DiffOptions, Differ, Overview};
use crate::mail::range_diff::RangeDiff;

pub const UNTITLED: &str = "*** SUBJECT HERE ***";
const UNWRITTEN: &str = "*** BLURB HERE ***\n";
const LONGEST_TITLE: usize = 100;

impl Series<'_> {
    fn head(&self) -> ObjectId {
        self.range.commits[self.range.commits.len() - 1]
    }

    pub(super) fn cover(&self) -> Result<Mail> {
        let (history, options) = (self.history, self.options);
        let (title, description) = self.description()?;
        let mut body: Vec<u8> = self.in_charset(&description);
        if options.is_mboxrd {
            body = mbox::escape(&body);
        }
        body.push(b'\n');
        options.commit_list()?.write(history, &self.range.commits, &options.charset, &mut body)?;
        if let Some(origin) = self.range.origin {
            let patch = self.differ.patch((Some(history.tree_of(origin)?), history.tree_of(self.head())?))?;
            patch.write_overview(Overview::USUAL, options.diff.stat_size, STAT_WIDTH, &mut body);
            body.push(b'\n');
        }
        let mut is_8bit = !body.is_ascii();
        for &id in &self.range.commits {
            is_8bit |= !history.store().read(id, Kind::Commit)?.is_ascii();
        }
        let mut sender: Person =
            options.sender.clone().map_or_else(|| Person::committer(history.repo().config()), Ok)?;
        sender.name = self.in_charset(&sender.name).into();
        let mut text = self.heading(&Heading {
            commit: self.head(),
            position: None,
            from: &sender,
            date: Some(Date::of_committer()?),
            title: &self.in_charset(&title),
            charset: &options.charset,
            is_8bit,
        });
        text.extend(b"\n".iter().chain(&body));
        self.write_comparisons(false, &mut text)?;
        text.extend(self.base_lines.bytes());
        self.write_signature(&mut text);
        Ok(Mail { file_name: self.file_name(None, b"cover-letter"), text, is_cover: true, warnings: Vec::new() })
    }

    /// The user's own text, in the charset that the letter declares. Text that is not UTF-8 is taken to be in it.
    fn in_charset(&self, text: &[u8]) -> Vec<u8> {
        let recoded = || Encoding::named(&self.options.charset)?.encode(text.to_str().ok()?);
        recoded().unwrap_or_else(|| text.to_vec())
    }

    /// The title and the body.
    fn description(&self) -> Result<(Vec<u8>, Vec<u8>)> {
        let config = self.history.repo().config();
        let text = match (&self.options.description_file, &self.range.branch) {
            (Some(file), _) => plain_lines(&std::fs::read(file).at_path(file)?),
            (None, Some(branch)) => config.strings_in("branch", branch, "description").pop().unwrap_or_default().into(),
            (None, None) => Vec::new(),
        };
        let (title, body) = title_and_body(&text);
        Ok(match self.options.description {
            _ if title.is_empty() => (UNTITLED.into(), UNWRITTEN.into()),
            Description::Nothing => (UNTITLED.into(), UNWRITTEN.into()),
            Description::Subject => (title, body),
            Description::SubjectIfShort if title.len() <= LONGEST_TITLE => (title, body),
            _ => {
                let lines = text.lines().map(trim_end).skip_while(|line| line.is_empty());
                (UNTITLED.into(), bstr::concat(lines.flat_map(|line| [line, b"\n"])))
            }
        })
    }

    /// Beside a patch each is set off, and the interdiff is indented so that it is not applied.
    pub(super) fn write_comparisons(&self, is_beside_patch: bool, out: &mut Vec<u8>) -> Result<()> {
        let (history, options) = (self.history, self.options);
        let version = options.version.as_ref().and_then(|version| version.to_str().ok()?.parse::<u32>().ok());
        let against =
            version.filter(|&version| version >= 1).map_or(String::new(), |it| format!(" against v{}", it - 1));
        let (gap, indent) = if is_beside_patch { ("\n", "  ") } else { ("", "") };
        if let Some(previous) = &options.interdiff {
            let unknown = || Error::missing(format!("unknown commit {}", excerpt(previous)));
            let previous = history.store().peel(history.resolve(previous)?.ok_or_else(unknown)?, Some(Kind::Tree))?.0;
            let patch = self.differ.patch((Some(previous), history.tree_of(self.head())?))?;
            out.extend(format!("{gap}Interdiff{against}:\n").bytes());
            out.extend(patch.text.lines_with_terminator().flat_map(|line| indent.as_bytes().iter().chain(line)));
        }
        if let Some(previous) = &options.range_diff {
            let old = match Selection::parse(history, std::slice::from_ref(previous))? {
                single if single.tips.len() == 1 => {
                    Selection::of(vec![tip(single.tips[0].id, false), tip(self.head(), true)])
                }
                range => range,
            };
            let unknown = || Error::refused("failed to infer range-diff origin of current series");
            let start = self.range.origin.map_or_else(|| history.commit_named(previous).map_err(|_| unknown()), Ok)?;
            let new = Selection::of(vec![tip(start, true), tip(self.head(), false)]);
            let differ = Differ::new(history, DiffOptions::configured(history.repo())?, None)?;
            out.extend(format!("{gap}Range-diff{against}:\n").bytes());
            RangeDiff { differ, notes: &self.notes, creation_factor: options.creation_factor.unwrap_or(999) }.write(
                &commits_of(history, old)?,
                &commits_of(history, new)?,
                out,
            )?;
        }
        Ok(())
    }
}
