//! Checking the drafts, and then sending them one by one.

use std::collections::VecDeque;
use std::io::Write;

use bstr::ByteSlice;
use git_ferry_core::date::Date;
use git_ferry_core::program::{Console, Hook, edit};
use git_ferry_core::{AtPath, Error, ObjectId, Result, Site, printable, printable_path};

use super::draft::{Charset, Draft, Stationery};
use super::journal::{self, Journal, Sent};
use super::recipients::Collector;
use super::settings::Settings;
use super::smtp::on_the_wire;
use super::thread::Thread;
use super::transport::{Receipt, Transport};

enum Answer {
    Send,
    Skip,
    Edit,
    Quit,
}

pub struct Dispatch<'a> {
    site: &'a Site,
    settings: &'a Settings<'a>,
    collector: &'a Collector<'a>,
    stationery: Stationery,
    thread: Thread,
    charset: Charset,
    transport: Transport<'a>,
    confirms: &'static str,
    /// Nobody chose when to confirm, so a question that gets no answer is no obstacle.
    confirms_by_default: bool,
    is_dry: bool,
    is_quiet: bool,
}

impl<'a> Dispatch<'a> {
    pub fn new(
        site: &'a Site,
        settings: &'a Settings<'a>,
        collector: &'a Collector<'a>,
        stationery: Stationery,
        thread: Thread,
        charset: Charset,
    ) -> Result<Self> {
        let chosen = settings.choice("confirm", &["always", "never", "cc", "compose", "auto"])?;
        Ok(Self {
            transport: Transport::new(settings, collector.directory, &stationery.sender.email)?,
            confirms: chosen.unwrap_or(if collector.suppresses_any() { "compose" } else { "auto" }),
            confirms_by_default: chosen.is_none() && !collector.suppresses_any(),
            is_dry: settings.flag("dry-run").is_some(),
            is_quiet: settings.flag("quiet").is_some(),
            site,
            settings,
            collector,
            stationery,
            thread,
            charset,
        })
    }

    pub fn run(mut self, drafts: Vec<Draft>, mut is_introduction: bool, console: &mut Console<'_>) -> Result<()> {
        let (total, mut journal) = (drafts.len(), self.open_journal(&drafts)?);
        let mut waiting = self.unsent(drafts, &journal, console)?;
        self.check_all(waiting.make_contiguous(), console).map_err(|error| error.with_hint("no patches were sent"))?;
        if !self.is_dry {
            // Better to learn now that nothing can be recorded.
            journal.save()?;
        }
        // Mail readers sort by date, so each is a second later than the last.
        let mut date = Date::now();
        date.seconds -= waiting.len() as i64;
        while let Some(draft) = waiting.pop_front() {
            date.seconds += 1;
            let left = waiting.len() + 1;
            let unfinished = |error: Error| {
                error.with_hint(format!("{left} of {total} mails are not sent; the same command sends only those"))
            };
            match self
                .offer(&draft, date, is_introduction, &mut journal, console)
                .at_path(&draft.path)
                .map_err(unfinished)?
            {
                Answer::Send | Answer::Skip => is_introduction = false,
                Answer::Edit => waiting.push_front(self.edited(&draft).map_err(unfinished)?),
                Answer::Quit if journal.sent().is_empty() => break,
                Answer::Quit => return Ok(()),
            }
        }
        if self.is_dry { Ok(()) } else { journal.close() }
    }

    fn key(&self, draft: &Draft) -> ObjectId {
        journal::key(&draft.subject, &self.envelope(draft))
    }

    fn open_journal(&self, drafts: &[Draft]) -> Result<Journal> {
        let planned = drafts.iter().map(|draft| self.key(draft)).collect();
        Journal::open(self.site, planned, self.settings.is_on("resume", true)?)
    }

    /// Leaves out what an earlier run has sent, and takes up its thread.
    fn unsent(&mut self, drafts: Vec<Draft>, journal: &Journal, console: &mut Console<'_>) -> Result<VecDeque<Draft>> {
        let mut waiting = VecDeque::from(drafts);
        for Sent { key, digest, given_id, id } in journal.sent() {
            let draft = waiting.iter().position(|draft| self.key(draft) == *key).and_then(|at| waiting.remove(at));
            let given =
                draft.as_ref().map_or(given_id.as_ref().map(String::as_bytes), |draft| draft.links.own.as_deref());
            self.thread.record(given, id.as_bytes());
            let Some(draft) = draft else { continue };
            let title = printable(draft.title());
            if draft.digest != *digest {
                return Err(Error::refused(format!("an unfinished run has sent '{title}', which has changed since"))
                    .with_hint("name only the files that are still to be sent, or send all anew with --no-resume"));
            }
            writeln!(console.out, "Already sent {title} (--no-resume sends it again)")?;
        }
        Ok(waiting)
    }

    fn envelope(&self, draft: &Draft) -> Vec<String> {
        self.stationery.recipients.joined(&draft.found.recipients).envelope()
    }

    fn check_all(&mut self, drafts: &[Draft], console: &mut Console<'_>) -> Result<()> {
        for (position, draft) in drafts.iter().enumerate() {
            draft
                .found
                .warnings
                .iter()
                .for_each(|it| console.warn(format_args!("{}: {it}", printable_path(&draft.path))));
            self.check(draft, position, drafts.len()).at_path(&draft.path)?;
        }
        let Some(first) = drafts.first().filter(|_| !self.is_dry).map(|first| self.envelope(first)) else {
            return Ok(());
        };
        let mut later: Vec<String> =
            drafts.iter().flat_map(|draft| self.envelope(draft)).filter(|it| !first.contains(it)).collect();
        later.sort();
        later.dedup();
        let Some(limits) = self.transport.open(&later, console)? else { return Ok(()) };
        self.stationery.packing.allows_8bit = limits.allows_8bit;
        let mut thread = self.thread.clone();
        for draft in drafts {
            if let Some(odd) = self.envelope(draft).iter().find(|it| !it.is_ascii() && !limits.allows_utf8_addresses) {
                return Err(Error::refused(format!("the server cannot take the address {}", printable(odd))))
                    .at_path(&draft.path);
            }
            let links = thread.place(&draft.links);
            let (header, body) = draft.render(&self.stationery, &links, Date::now()).at_path(&draft.path)?;
            let size = on_the_wire(&[&header[..], b"\n", &body].concat()).len();
            if let Some(most) = limits.size.filter(|&most| size > most) {
                return Err(Error::refused(format!("it has {size} bytes, and the server takes at most {most}")))
                    .at_path(&draft.path);
            }
            thread.record(None, &links.own.unwrap_or_default());
        }
        Ok(())
    }

    fn check(&self, draft: &Draft, position: usize, total: usize) -> Result<()> {
        let recipients = self.envelope(draft);
        if recipients.is_empty() {
            return Err(Error::usage("it has no recipient").with_hint("name one with --to"));
        }
        self.transport.check(&recipients)?;
        let (header, _) = draft.render(&self.stationery, &self.thread.place(&draft.links), Date::now())?;
        let hook = self.site.repo().and_then(|repo| Some((repo, Hook::find(repo, "sendemail-validate")?)));
        let validates = self.settings.is_on("validate", true)?;
        let Some((repo, hook)) = hook.filter(|_| validates) else { return Ok(()) };
        let mut header_file = tempfile::NamedTempFile::new()?;
        header_file.write_all(&header)?;
        let variables = [
            ("GIT_DIR", repo.git_dir().to_string_lossy().into_owned()),
            ("GIT_SENDEMAIL_FILE_COUNTER", (position + 1).to_string()),
            ("GIT_SENDEMAIL_FILE_TOTAL", total.to_string()),
        ];
        let agrees = hook.run(&[&std::path::absolute(&draft.path)?, header_file.path()], &variables)?;
        if agrees { Ok(()) } else { Err(Error::refused("rejected by sendemail-validate hook")) }
    }

    fn edited(&mut self, draft: &Draft) -> Result<Draft> {
        edit(self.settings.config, std::slice::from_ref(&draft.path))?;
        let draft = Draft::read(&draft.path, self.settings, self.collector, &mut self.charset).at_path(&draft.path)?;
        self.check(&draft, 0, 1).at_path(&draft.path).map(|()| draft)
    }

    fn offer(
        &mut self,
        draft: &Draft,
        date: Date,
        is_introduction: bool,
        journal: &mut Journal,
        console: &mut Console<'_>,
    ) -> Result<Answer> {
        for line in draft.found.log.iter().filter(|_| !self.is_quiet) {
            writeln!(console.out, "{line}")?;
        }
        let links = self.thread.place(&draft.links);
        let (header, body) = draft.render(&self.stationery, &links, date)?;
        let shown: String = header.lines().map(|line| printable(line).replace("\\t", "\t") + "\n").collect();
        let asks = match self.confirms {
            "always" => true,
            when => {
                is_introduction && matches!(when, "auto" | "compose")
                    || !draft.found.recipients.cc.is_empty() && matches!(when, "auto" | "cc")
            }
        };
        let answer = if asks && !self.is_dry { self.confirm(&shown, console)? } else { Answer::Send };
        let Answer::Send = answer else { return Ok(answer) };

        let recipients = self.envelope(draft);
        let Receipt { result, id } = match self.is_dry {
            true => Receipt { result: "OK".into(), id: None },
            false => console
                .out
                .flush()
                .map_err(Error::from)
                .and_then(|()| self.transport.send(&recipients, &[&header[..], b"\n", &body].concat(), console))?,
        };
        let id = id.or(links.own).unwrap_or_default();
        self.thread.record(draft.links.own.as_deref(), &id);
        if !self.is_dry {
            let text = |id: &[u8]| id.to_str_lossy().into_owned();
            journal.add(Sent {
                key: self.key(draft),
                digest: draft.digest,
                given_id: draft.links.own.as_deref().map(text),
                id: text(&id),
            })?;
        }
        let dry = if self.is_dry { "Dry-" } else { "" };
        match self.is_quiet {
            true => writeln!(console.out, "{dry}Sent {}", printable(draft.title()))?,
            false => writeln!(
                console.out,
                "{dry}OK. Log says:\n{}{shown}\nResult: {result}",
                self.transport.describe(&recipients)
            )?,
        }
        Ok(Answer::Send)
    }

    fn confirm(&mut self, header: &str, console: &mut Console<'_>) -> Result<Answer> {
        writeln!(console.out, "\n{header}")?;
        loop {
            let answer =
                console.ask("Send this email? ([y]es|[n]o|[e]dit|[q]uit|[a]ll): ")?.map(|answer| answer.to_lowercase());
            return match answer.as_deref().map(|answer| answer.chars().next()) {
                None if self.confirms_by_default => Ok(Answer::Send),
                None => Err(Error::refused("Send this email reply required")),
                Some(Some('y')) => Ok(Answer::Send),
                Some(Some('n')) => Ok(Answer::Skip),
                Some(Some('e')) => Ok(Answer::Edit),
                Some(Some('q')) => Ok(Answer::Quit),
                Some(Some('a')) => {
                    self.confirms = "never";
                    Ok(Answer::Send)
                }
                Some(_) => continue,
            };
        }
    }
}
