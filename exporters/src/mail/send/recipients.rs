//! Who gets a patch.

use std::collections::BTreeSet;
use std::path::Path;

use bstr::ByteSlice;
use git_ferry_core::mail::message::trailer_key;
use git_ferry_core::mail::{Headers, text_of};
use git_ferry_core::person::Person;
use git_ferry_core::program::{converse, shell};
use git_ferry_core::{Config, Error, Result, printable};

use super::address::{Directory, header_form, is_among};
use super::settings::{Settings, unknown};

const BODY: [&str; 3] = ["sob", "bodycc", "misc-by"];
const OTHERS: [&str; 4] = ["author", "self", "cc", "cccmd"];

#[derive(Clone, Debug, Default)]
pub struct Recipients {
    pub to: Vec<Person>,
    pub cc: Vec<Person>,
    pub bcc: Vec<Person>,
}

impl Recipients {
    /// Each address once.
    pub fn envelope(&self) -> Vec<String> {
        let mut seen = BTreeSet::new();
        let all = self.to.iter().chain(&self.cc).chain(&self.bcc).map(|person| person.email.to_string());
        all.filter(|address| seen.insert(address.to_lowercase())).collect()
    }

    pub fn joined(&self, more: &Self) -> Self {
        let mut joined = Self { bcc: [&self.bcc[..], &more.bcc].concat(), ..Self::default() };
        for person in self.to.iter().chain(&more.to) {
            joined.to.extend((!is_among(person, &joined.to)).then(|| person.clone()));
        }
        for person in self.cc.iter().chain(&more.cc) {
            joined.cc.extend((!is_among(person, &joined.to) && !is_among(person, &joined.cc)).then(|| person.clone()));
        }
        joined
    }
}

/// Finds the recipients that a patch itself names.
pub struct Collector<'a> {
    settings: &'a Settings<'a>,
    pub directory: &'a Directory,
    pub sender: Person,
    suppressed: BTreeSet<&'static str>,
}

/// Those recipients, and for the user, where each came from.
#[derive(Default)]
pub struct Collected {
    pub recipients: Recipients,
    pub log: Vec<String>,
    pub warnings: Vec<String>,
}

impl<'a> Collector<'a> {
    pub fn new(settings: &'a Settings<'a>, directory: &'a Directory, sender: Person) -> Result<Self> {
        let mut suppressed = BTreeSet::new();
        // As in Git, the two switches below cannot take anything out of `all` or `body`.
        let mut in_groups: Vec<&'static str> = Vec::new();
        for word in settings.configured_and_given("suppress-cc") {
            match word.as_bytes() {
                b"all" => in_groups.extend(BODY.into_iter().chain(OTHERS)),
                b"body" => in_groups.extend(BODY),
                _ => {
                    let known = BODY.into_iter().chain(OTHERS).find(|kind| word == *kind);
                    suppressed.insert(known.ok_or_else(|| unknown("suppress-cc", &word))?);
                }
            }
        }
        let names = ["signed-off-by-cc", "signed-off-cc"];
        let given = names.iter().find_map(|name| settings.flag(name)).map(|flag| flag.is_on);
        let copies_signers = given.or(settings.switch(names[0])?).or(settings.switch(names[1])?);
        for (kinds, hides) in
            [(&["self"][..], settings.switch("suppress-from")?), (&["sob"], copies_signers.map(|it| !it))]
        {
            match hides {
                Some(true) => suppressed.extend(kinds),
                Some(false) => suppressed.retain(|kind| !kinds.contains(kind)),
                None => {}
            }
        }
        suppressed.extend(in_groups);
        Ok(Self { settings, directory, sender, suppressed })
    }

    pub fn suppresses_any(&self) -> bool {
        !self.suppressed.is_empty()
    }

    fn wants(&self, kind: &str, person: &Person) -> bool {
        let is_self = person.email.eq_ignore_ascii_case(&self.sender.email);
        // The manual has `self` alone decide about the sender, wherever a patch names it.
        let is_named = matches!(kind, "cc" | "sob" | "bodycc" | "misc-by");
        !(is_self && self.suppressed.contains("self") || self.suppressed.contains(kind) && !(is_self && is_named))
    }

    pub fn collect(&self, path: &Path, mail: &[u8]) -> Result<Collected> {
        let mut found = Collected::default();
        for field in Headers::split(mail).0.0 {
            let (value, line) = (field.value(), printable([field.name, b": ", &field.value()].concat()));
            let origin = format!("line '{line}'");
            match &field.name.to_ascii_lowercase()[..] {
                b"to" => self.directory.people(&value)?.into_iter().for_each(|it| found.add("mbox", "to", it, &origin)),
                b"bcc" => found.recipients.bcc.extend(self.directory.people(&value)?),
                b"cc" => {
                    let wanted = self.directory.people(&value)?.into_iter().filter(|person| self.wants("cc", person));
                    wanted.for_each(|person| found.add("mbox", "cc", person, &origin));
                }
                b"from" => self.offer("mbox", "author", &value, &origin, &mut found),
                _ => {}
            }
        }
        self.collect_trailers(&text_of(mail)?, &mut found);
        for (name, list, kind) in [("to-cmd", "to", "to"), ("cc-cmd", "cc", "cccmd")] {
            let Some(command) = self.settings.text(name).filter(|it| !it.is_empty() && !self.suppressed.contains(kind))
            else {
                continue;
            };
            for line in output_of(self.settings.config, name, &command, path)?.lines() {
                let people =
                    self.directory.people(without_remark(line)).map_err(|error| error.at(format!("({name})")))?;
                let origin = format!(": '{}'", printable(&command));
                people.into_iter().filter(|it| self.wants(kind, it)).for_each(|it| found.add(name, list, it, &origin));
            }
        }
        Ok(found)
    }

    fn collect_trailers(&self, body: &[u8], found: &mut Collected) {
        for line in body.lines() {
            let Some(key) = trailer_key(line).filter(|key| key[0].is_ascii_alphabetic()) else { continue };
            let kind = match &key.to_ascii_lowercase()[..] {
                b"signed-off-by" => "sob",
                b"cc" => "bodycc",
                [.., b'-', b'b', b'y'] => "misc-by",
                _ => continue,
            };
            let value = line.split_once_str(":").map_or(line, |(_, value)| value);
            self.offer("body", kind, without_remark(value), &format!("line '{}'", printable(line)), found);
        }
    }

    /// What the user did not type is passed over if it is no address.
    fn offer(&self, source: &str, kind: &str, address: &[u8], origin: &str, found: &mut Collected) {
        match self.directory.person(address).ok().filter(|person| person.email.contains(&b'@')) {
            Some(person) if self.wants(kind, &person) => found.add(source, "cc", person, origin),
            None if !self.suppressed.contains(kind) => {
                found.warnings.push(format!("ignoring the {origin}: it has no address"))
            }
            _ => {}
        }
    }
}

impl Collected {
    fn add(&mut self, source: &str, list: &str, person: Person, origin: &str) {
        let gap = if origin.starts_with(':') { "" } else { " " };
        self.log.push(format!("({source}) Adding {list}: {} from{gap}{origin}", printable(header_form(&person))));
        if list == "to" { &mut self.recipients.to } else { &mut self.recipients.cc }.push(person);
    }
}

/// Drops what follows an address, as in `<stable@example.invalid> # 6.1`.
fn without_remark(line: &[u8]) -> &[u8] {
    let bare_end = || line.find_byte(b'@').and_then(|at| Some(at + line[at..].find_byteset(" \t#,")?));
    let bracketed_end = line.find_byte(b'@').and_then(|_| line.find_byte(b'>')).map(|close| close + 1);
    &line[..bracketed_end.or_else(bare_end).unwrap_or(line.len())]
}

/// What a command of the user's prints for a patch.
pub fn output_of(config: &Config, name: &str, command: &[u8], patch: &Path) -> Result<Vec<u8>> {
    let mut program = shell(command);
    config.hand_down(&mut program);
    let output = converse(program.arg(patch), b"")?;
    let fault = |what: &str| Err(Error::refused(format!("({name}) {what} '{}'", printable(command))));
    if !output.status.success() {
        return fault("failed to execute");
    }
    let text = output.stdout.trim_ascii_end();
    if text.lines().any(|line| line.is_empty()) { fault("Malformed output from") } else { Ok(text.to_vec()) }
}
