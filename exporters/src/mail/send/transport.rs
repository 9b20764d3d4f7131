//! The way out: a server, or a program like sendmail.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use bstr::{BString, ByteSlice};
use git_ferry_core::program::{Console, shell};
use git_ferry_core::{Error, Result, path_from_bytes, printable};

use super::address::Directory;
use super::settings::Settings;
use super::smtp::{Limits, Server, Session, address};

pub struct Transport<'a> {
    way: Way<'a>,
    /// Where bounces go.
    sender: String,
    /// Whether a program is told so.
    names_sender: bool,
    batch_size: Option<usize>,
    pause: Duration,
    takes_reported_id: Option<bool>,
}

enum Way<'a> {
    Program { command: BString, options: Vec<BString> },
    Smtp { server: Box<Server<'a>>, session: Option<Box<Session>>, carried: usize },
}

/// What came of sending.
pub struct Receipt {
    pub result: String,
    /// The id that the server says the mail now has.
    pub id: Option<Vec<u8>>,
}

impl<'a> Transport<'a> {
    pub fn new(settings: &'a Settings<'a>, directory: &Directory, from: &[u8]) -> Result<Self> {
        // A server on the command line outranks a configured command.
        let prefers_server = settings.flag("smtp-server").is_some() && settings.flag("sendmail-cmd").is_none();
        let usual =
            || ["/usr/sbin/sendmail", "/usr/lib/sendmail"].map(PathBuf::from).into_iter().find(|path| path.is_file());
        let found = || usual().or_else(|| on_path("sendmail")).map(|path| path.to_string_lossy().into_owned());
        let options = settings.list("smtp-server-option");
        let way = match settings.text("sendmail-cmd").filter(|_| !prefers_server) {
            Some(command) => Way::Program { command, options },
            None => match settings.word("smtp-server").or_else(found).unwrap_or_else(|| "localhost".into()) {
                path if Path::new(&path).is_absolute() => {
                    Way::Program { command: shell_words::quote(&path).as_bytes().into(), options }
                }
                host => Way::Smtp { server: Box::new(Server::new(settings, &host)?), session: None, carried: 0 },
            },
        };
        let given = settings.text("envelope-sender");
        let sender =
            given.as_ref().filter(|given| *given != "auto").map(|given| directory.person(given)).transpose()?;
        let (batch_size, delay) = (settings.number("batch-size")?, settings.number("relogin-delay")?);
        if delay.is_some() && batch_size.is_none() {
            return Err(Error::usage("`batch-size` and `relogin` must be specified together"));
        }
        Ok(Self {
            way,
            sender: sender.map_or(from.as_bstr().to_string(), |sender| sender.email.to_string()),
            names_sender: given.is_some(),
            batch_size: batch_size.filter(|&size| size > 0).map(|size| size as usize),
            takes_reported_id: settings.switch("outlook-id-fix")?,
            pause: Duration::from_secs(delay.unwrap_or(0).into()),
        })
    }

    /// Fails on an address that this way cannot take.
    pub fn check(&self, recipients: &[String]) -> Result<()> {
        let needs_domain = matches!(self.way, Way::Smtp { .. });
        recipients.iter().chain([&self.sender]).filter(|_| needs_domain).try_for_each(|it| address(it).map(drop))
    }

    /// Connects and logs in, and makes sure of the recipients that come only `later`. A program has no known limits.
    pub fn open(&mut self, later: &[String], console: &mut Console<'_>) -> Result<Option<Limits>> {
        let Way::Smtp { server, session, carried } = &mut self.way else { return Ok(None) };
        let session = session.insert(Box::new(server.connect(console)?));
        if !later.is_empty() {
            session.probe(&self.sender, later)?;
            *carried += usize::from(session.limits.mails.is_some());
        }
        Ok(Some(session.limits))
    }

    fn arguments(&self, options: &[BString], recipients: &[String]) -> Vec<BString> {
        let sender = ["-f", &self.sender].into_iter().filter(|_| self.names_sender);
        options
            .iter()
            .cloned()
            .chain(sender.chain(["-i"]).chain(recipients.iter().map(String::as_str)).map(BString::from))
            .collect()
    }

    /// The envelope, for the log.
    pub fn describe(&self, recipients: &[String]) -> String {
        match &self.way {
            Way::Program { command, options } => {
                format!(
                    "Sendmail: {} {}\n",
                    printable(command),
                    printable(bstr::join(" ", self.arguments(options, recipients)))
                )
            }
            Way::Smtp { server, .. } => {
                let lines: String = recipients.iter().map(|recipient| format!("RCPT TO:<{recipient}>\n")).collect();
                format!("Server: {}\nMAIL FROM:<{}>\n{lines}", server.host, self.sender)
            }
        }
    }

    pub fn send(&mut self, recipients: &[String], mail: &[u8], console: &mut Console<'_>) -> Result<Receipt> {
        let (server, slot, carried) = match &mut self.way {
            Way::Smtp { server, session, carried } => (server, session, carried),
            Way::Program { command, options } => {
                let (command, options) = (command.clone(), options.clone());
                return pipe(&command, &self.arguments(&options, recipients), mail);
            }
        };
        let is_full = |session: &mut Box<Session>| {
            [self.batch_size, session.limits.mails].into_iter().flatten().any(|most| *carried >= most)
        };
        if slot.take_if(is_full).is_some() {
            std::thread::sleep(self.pause);
            *carried = 0;
        }
        if slot.take_if(|session| !session.is_open()).is_some() {
            *carried = 0;
        }
        let session = slot.take().map_or_else(|| server.connect(console).map(Box::new), Ok)?;
        let reply = slot.insert(session).send(&self.sender, recipients, mail)?;
        server.trace(&reply, console);
        *carried += 1;
        let is_new_id = |id: &&str| {
            id.contains('@') && !recipients.iter().chain([&self.sender]).any(|it| it.eq_ignore_ascii_case(id))
        };
        let id = reply.message().find_map(|line| Some(line.split_once('<')?.1.split_once('>')?.0).filter(is_new_id));
        // Other servers put the names of their queue there.
        let is_outlook = reply.message().any(|line| line.contains("[Hostname="));
        let id = id.filter(|_| self.takes_reported_id.unwrap_or(is_outlook));
        Ok(Receipt { result: reply.code().to_string(), id: id.and_then(|id| super::thread::bare_id(id.as_bytes())) })
    }
}

fn pipe(command: &[u8], arguments: &[BString], mail: &[u8]) -> Result<Receipt> {
    let mut child =
        shell(command).args(arguments.iter().map(|word| path_from_bytes(word))).stdin(Stdio::piped()).spawn()?;
    let written = child.stdin.take().map(|mut input| input.write_all(mail));
    let status = child.wait()?;
    if !status.success() || written.is_some_and(|written| written.is_err()) {
        return Err(Error::refused(format!("'{}' did not take the mail ({status})", printable(command))));
    }
    Ok(Receipt { result: "OK".into(), id: None })
}

pub fn on_path(program: &str) -> Option<PathBuf> {
    let folders = std::env::var_os("PATH")?;
    std::env::split_paths(&folders)
        .filter(|folder| folder.is_absolute())
        .map(|folder| folder.join(program))
        .find(|path| path.is_file())
}
