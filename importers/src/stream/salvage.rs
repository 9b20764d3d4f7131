//! Carrying out the records of a damaged stream that are whole, for `convert --skip-damaged`.
//!
//! A bad record is left out, and so is every record that builds on it: by its mark, or by going on with its branch.
//! So each commit that is made has the id that it would have in a sound stream. Reading ends at a cut, and at damage
//! that may hide a commit, since any later one could then get the wrong parent.

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use git_ferry_core::{Error, ErrorKind, Result, excerpt, printable};

use super::at_line;
use super::command::{Command, Data};
use super::input::{Input, cut_short};
use super::parser::Parser;
use super::records::{Record, Records};
use super::session::Session;

#[derive(Default)]
pub(super) struct Salvage {
    pub damage: Vec<Error>,
    pub said_done: bool,
    /// The branches whose last record was left out.
    broken: HashSet<BString>,
}

impl Salvage {
    pub fn of(records: &mut Records<'_>, session: &mut Session<'_, '_>) -> Result<Self> {
        let mut salvage = Self::default();
        let mut is_cut = session.options.needs_done;
        while let Some(record) = records.next()? {
            if let Some(fatal) = record.fatal {
                salvage.damage.push(fatal.at(format!("all from line {} on", record.first_line)));
                is_cut = false;
                break;
            }
            if record.heading == "done" {
                salvage.said_done = true;
                is_cut = false;
            }
            if record.is_open && session.options.needs_done {
                let doubt = cut_short(format!("line {}: this commit may lack its end", record.heading_line));
                salvage.damage.push(doubt);
            } else {
                salvage.take(&record, records.exact_comment.as_deref(), session)?;
            }
            if salvage.said_done {
                break;
            }
        }
        if is_cut {
            salvage.damage.push(cut_short("the stream ends early, without 'done'"));
        }
        // Comments at the end of an exact stream set refs.
        salvage.take(&records.take_last_comments(), records.exact_comment.as_deref(), session)?;
        records.check_rest()?;
        Ok(salvage)
    }

    fn take(&mut self, record: &Record, exact_comment: Option<&[u8]>, session: &mut Session<'_, '_>) -> Result<()> {
        let branch = record.branch();
        let before = branch.as_ref().and_then(|name| session.branches.get(name).copied());
        let error = match self.check_builds_on_whole(record).and_then(|()| apply(record, exact_comment, session)) {
            Ok(()) => {
                if let Some(name) = branch {
                    self.broken.remove(&name);
                }
                return Ok(());
            }
            Err(error) if matches!(error.kind(), ErrorKind::Invalid | ErrorKind::Missing) => error,
            Err(error) => return Err(error),
        };

        self.damage.push(error.at(excerpt(&record.heading)));
        session.commit = None;
        session.annotations = Default::default();
        if let Some(mark) = record.mark {
            session.marks.forget(mark);
        }
        if let Some(name) = branch {
            session.branches.remove(&name);
            session.branches.extend(before.map(|state| (name.clone(), state)));
            self.broken.insert(name);
        }
        Ok(())
    }

    fn check_builds_on_whole(&self, record: &Record) -> Result<()> {
        let continued = if record.command() == b"commit" && !record.has_from { record.branch() } else { None };
        let named = record.revisions.iter().map(|name| name.strip_suffix(b"^0").unwrap_or(name).as_bstr());
        let mut branches = named.chain(continued.as_ref().map(|name| name.as_bstr()));
        match branches.find(|name| self.broken.contains(*name)) {
            Some(name) => {
                let error = Error::missing(format!("it builds on a record of {} that was skipped", printable(name)));
                Err(error.at(format!("line {}", record.heading_line)))
            }
            None => Ok(()),
        }
    }
}

fn apply(record: &Record, exact_comment: Option<&[u8]>, session: &mut Session<'_, '_>) -> Result<()> {
    let mut text = std::io::Read::chain(exact_comment.unwrap_or_default(), &record.text[..]);
    let mut input = Input::new(&mut text, &());
    input.line = record.first_line.saturating_sub(u64::from(exact_comment.is_some()));
    let mut parser = Parser::new(input, session.editor.objects().settings().large_from());
    let next = |parser: &mut Parser<'_>| parser.next().map_err(at_line(parser.line()));

    let mut command = next(&mut parser)?;
    while !matches!(command.value, Command::End { .. }) {
        if matches!(command.value.data(), Some(Data::Unread(_))) {
            session.apply(command, &mut parser.input)?;
            command = next(&mut parser)?;
        } else {
            // A bad line ends a commit, which must then not be written.
            let following = next(&mut parser)?;
            session.apply(std::mem::replace(&mut command, following), &mut parser.input)?;
        }
    }
    Ok(())
}
