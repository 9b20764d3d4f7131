//! Checking the drafts, and then sending them one by one.

use std::collections::{BTreeSet, VecDeque};

use bstr::ByteSlice;
use git_ferry_core::date::Date;
use git_ferry_core::program::{Console, edit};
use git_ferry_core::{AtPath, Error, ObjectId, Result, Site, printable, printable_path};

use super::draft::{Draft, Stationery};
use super::journal::{Begun, Fingerprint, Journal, Sent};
use super::recipients::Collector;
use super::resume::{self, Outgoing, UNCONFIRMED_HINT};
use super::settings::Settings;
use super::smtp::{Fate, Reply, with_crlf};
use super::thread::{Links, Thread};
use super::transport::Transport;
use super::validate::ValidateHook;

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
        })
    }

    pub fn run(mut self, drafts: Vec<Draft>, console: &mut Console<'_>) -> Result<()> {
        let nothing_sent = |error: Error| error.with_hint("no patches were sent");
        let total = drafts.len();
        let hook = ValidateHook::find(self.site, self.settings, total)?;
        let mut mails = self.validate_all(drafts, hook.as_ref()).map_err(nothing_sent)?;

        let mut journal = self.open_journal(&mails)?;
        resume::leave_out_sent(&mut mails, &journal, &mut self.thread, console)?;
        resume::take_up_begun(&mut mails, &journal, self.settings)?;
        self.check_all(&mails, console).map_err(nothing_sent)?;
        if !self.is_dry {
            // Better to learn now that nothing can be recorded.
            journal.save()?;
        }

        // Mail readers sort by date, so each is a second later than the last.
        let mut date = Date::now();
        date.seconds -= mails.len() as i64;
        let mut waiting = VecDeque::from(mails);
        while let Some(mut mail) = waiting.pop_front() {
            date.seconds += 1;
            let left = waiting.len() + 1;
            let unfinished = |error: Error| {
                error.with_hint(format!("{left} of {total} mails are not sent; the same command sends only those"))
            };
            let answer = self.offer(&mail, date, &mut journal, console);
            match answer.at_path(&mail.draft.path).map_err(unfinished)? {
                Answer::Send | Answer::Skip => {}
                Answer::Edit => {
                    self.edit(&mut mail, hook.as_ref()).map_err(unfinished)?;
                    waiting.push_front(mail);
                }
                Answer::Quit if journal.is_empty() => break,
                Answer::Quit => return Ok(()),
            }
        }
        if self.is_dry { Ok(()) } else { journal.close() }
    }

    /// Shows the hook the whole series, and then reads again what it has edited.
    fn validate_all(&mut self, mut drafts: Vec<Draft>, hook: Option<&ValidateHook<'_>>) -> Result<Vec<Outgoing>> {
        self.stationery.take_cover_recipients(&drafts[0], self.settings)?;
        let before_hook: Vec<Fingerprint> = drafts.iter().map(|draft| self.fingerprint(draft)).collect();
        if let Some(hook) = hook {
            for (position, draft) in drafts.iter().enumerate() {
                hook.run(draft, position, &self.header_now(draft)?)?;
            }
            for draft in &mut drafts {
                draft.read_again_if_changed(self.settings, self.collector)?;
            }
            self.stationery.take_cover_recipients(&drafts[0], self.settings)?;
        }

        let mut mails: Vec<Outgoing> = Vec::new();
        for (position, draft) in drafts.into_iter().enumerate() {
            let fingerprint = self.fingerprint(&draft);
            let before_hook = Some(before_hook[position]).filter(|before| *before != fingerprint);
            mails.push(Outgoing { draft, position, fingerprint, before_hook, begun: None });
        }
        Ok(mails)
    }

    fn fingerprint(&self, draft: &Draft) -> Fingerprint {
        Fingerprint::new(&draft.subject, &self.recipients(draft), draft.digest)
    }

    fn recipients(&self, draft: &Draft) -> Vec<String> {
        self.stationery.recipients_of(draft).envelope()
    }

    /// The header that the draft would have if it were the next to leave.
    fn header_now(&self, draft: &Draft) -> Result<Vec<u8>> {
        let links = self.thread.place(&draft.links);
        Ok(draft.render(&self.stationery, &links, Date::now()).at_path(&draft.path)?.header)
    }

    fn open_journal(&self, mails: &[Outgoing]) -> Result<Journal> {
        let mut planned: Vec<ObjectId> = Vec::new();
        for mail in mails {
            let keys: BTreeSet<ObjectId> = mail.fingerprints().map(|fingerprint| fingerprint.key).collect();
            planned.extend(keys);
        }
        let mut journal = Journal::open(self.site, planned.clone())?;
        if !self.settings.is_on("resume", true)? {
            journal.start_over(planned);
        }
        Ok(journal)
    }

    fn check_all(&mut self, mails: &[Outgoing], console: &mut Console<'_>) -> Result<()> {
        for Outgoing { draft, .. } in mails {
            for warning in &draft.found.warnings {
                console.warn(format_args!("{}: {warning}", printable_path(&draft.path)));
            }
            self.check(draft)?;
        }
        if self.is_dry || mails.is_empty() {
            return Ok(());
        }
        self.check_with_server(mails, console)
    }

    fn check(&self, draft: &Draft) -> Result<()> {
        let recipients = self.recipients(draft);
        if recipients.is_empty() {
            return Err(Error::usage("it has no recipient").with_hint("name one with --to")).at_path(&draft.path);
        }
        self.transport.check(&recipients).at_path(&draft.path)?;
        self.header_now(draft).map(drop)
    }

    /// Checks every mail against what the server offers, and asks it about the recipients that come only later.
    fn check_with_server(&mut self, mails: &[Outgoing], console: &mut Console<'_>) -> Result<()> {
        let Some(extensions) = self.transport.open(console)? else { return Ok(()) };
        self.stationery.packing.allows_8bit = extensions.has_8bitmime;

        let mut thread = self.thread.clone();
        let mut everyone: BTreeSet<String> = BTreeSet::new();
        for Outgoing { draft, .. } in mails {
            let recipients = self.recipients(draft);
            let links = thread.place(&draft.links);
            let text = draft.render(&self.stationery, &links, Date::now()).at_path(&draft.path)?.whole();
            extensions.mail_parameters(self.transport.envelope(&recipients), &with_crlf(&text)).at_path(&draft.path)?;
            thread.record(None, &links.own.unwrap_or_default());
            everyone.extend(recipients);
        }

        let first = self.recipients(&mails[0].draft);
        let later: Vec<String> = everyone.into_iter().filter(|recipient| !first.contains(recipient)).collect();
        self.transport.probe(&later, console)
    }

    fn edit(&self, mail: &mut Outgoing, hook: Option<&ValidateHook<'_>>) -> Result<()> {
        let draft = &mut mail.draft;
        edit(self.settings.config, std::slice::from_ref(&draft.path))?;
        draft.read_again_if_changed(self.settings, self.collector)?;
        if let Some(hook) = hook {
            hook.run(draft, mail.position, &self.header_now(draft)?)?;
            draft.read_again_if_changed(self.settings, self.collector)?;
        }
        mail.fingerprint = self.fingerprint(draft);
        self.check(draft)
    }

    /// Asks the user if that is wanted, and sends the mail unless the answer is another.
    fn offer(
        &mut self,
        mail: &Outgoing,
        date: Date,
        journal: &mut Journal,
        console: &mut Console<'_>,
    ) -> Result<Answer> {
        let draft = &mail.draft;
        if !self.is_quiet {
            draft.found.log.iter().try_for_each(|line| writeln!(console.out, "{line}"))?;
        }
        let mut links = self.thread.place(&draft.links);
        if let Some(begun) = &mail.begun {
            // Everybody must get it under one id, by which mail readers also drop a second copy.
            links.own = Some(begun.mail.id.clone().into_bytes());
        }
        let rendered = draft.render(&self.stationery, &links, date)?;
        let header: String = rendered.header.lines().map(|line| printable(line).replace("\\t", "\t") + "\n").collect();

        let mut progress = progress_of(mail, &links);
        let mut recipients = self.recipients(draft);
        recipients.retain(|recipient| !progress.accepted.iter().any(|other| other.eq_ignore_ascii_case(recipient)));
        if !recipients.is_empty() && self.needs_confirmation(draft) {
            let answer = self.confirm(&header, console)?;
            let Answer::Send = answer else { return Ok(answer) };
        }

        let mut id = links.own.unwrap_or_default();
        let mut result = String::from("OK");
        if !self.is_dry {
            console.out.flush()?;
            if let Some(reply) = self.deliver(&recipients, &rendered.whole(), &mut progress, journal, console)? {
                id = self.transport.reported_id(&reply, &recipients).unwrap_or(id);
                result = reply.code.to_string();
            }
            let unrecorded = "the mail was sent, but that could not be recorded; name only the files after it";
            journal
                .note_sent(&progress, id.to_str_lossy().into_owned())
                .map_err(|error| error.with_hint(unrecorded))?;
        }
        self.thread.record(draft.links.own.as_deref(), &id);

        let dry = if self.is_dry { "Dry-" } else { "" };
        let title = printable(draft.title());
        if recipients.is_empty() {
            writeln!(console.out, "Already sent {title} (--no-resume sends it again)")?;
        } else if self.is_quiet {
            writeln!(console.out, "{dry}Sent {title}")?;
        } else {
            let envelope = self.transport.describe(&recipients);
            writeln!(console.out, "{dry}OK. Log says:\n{envelope}{header}\nResult: {result}")?;
        }
        Ok(Answer::Send)
    }

    /// Sends one mail in as many transactions as its recipients need. Returns the server's first reply.
    fn deliver(
        &mut self,
        mut recipients: &[String],
        text: &[u8],
        progress: &mut Begun,
        journal: &mut Journal,
        console: &mut Console<'_>,
    ) -> Result<Option<Reply>> {
        let mut first_reply: Option<Reply> = None;
        while !recipients.is_empty() {
            let announce = |next: &[String]| {
                progress.unconfirmed = next.to_vec();
                journal.note_progress(progress)
            };
            let attempt = self.transport.send(recipients, text, announce, console);
            let attempt = attempt.map_err(|error| with_progress(error, progress))?;
            recipients = &recipients[attempt.recipients..];

            match attempt.fate {
                Fate::Accepted(reply) => {
                    first_reply = first_reply.or(reply);
                    progress.accepted.append(&mut progress.unconfirmed);
                    if !recipients.is_empty() {
                        journal.note_progress(progress)?;
                    }
                }
                Fate::Refused(error) => {
                    progress.unconfirmed.clear();
                    journal.note_progress(progress)?;
                    return Err(with_progress(error, progress));
                }
                Fate::Unknown(error) => {
                    let id = printable(&progress.mail.id);
                    let message = format!("{error}, so this mail (Message-ID <{id}>) may have been delivered, or not");
                    return Err(Error::refused(message).with_hint(UNCONFIRMED_HINT));
                }
            }
        }
        Ok(first_reply)
    }

    fn needs_confirmation(&self, draft: &Draft) -> bool {
        let has_copies = !draft.found.recipients.cc.is_empty();
        match self.confirms {
            _ if self.is_dry => false,
            "always" => true,
            "auto" => draft.is_introduction || has_copies,
            "compose" => draft.is_introduction,
            "cc" => has_copies,
            _ => false,
        }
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

/// The journal's entry for a mail that is about to leave with these `links`.
fn progress_of(mail: &Outgoing, links: &Links) -> Begun {
    let text = |id: &Vec<u8>| id.to_str_lossy().into_owned();
    let sent = Sent {
        fingerprint: mail.fingerprint,
        before_hook: mail.before_hook,
        given_id: mail.draft.links.own.as_ref().map(text),
        id: links.own.as_ref().map(text).unwrap_or_default(),
    };
    let accepted = mail.begun.as_ref().map(|begun| begun.accepted.clone()).unwrap_or_default();
    Begun { mail: sent, accepted, unconfirmed: Vec::new() }
}

/// A mail that some have got must not be called unsent.
fn with_progress(error: Error, progress: &Begun) -> Error {
    if progress.accepted.is_empty() {
        return error;
    }
    let accepted = printable(progress.accepted.join(", "));
    Error::refused(error).with_hint(format!("this mail has gone to {accepted}; the same command sends only the rest"))
}
